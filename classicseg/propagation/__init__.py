"""Whole structures from drawn slices, after Sijbers et al."""
