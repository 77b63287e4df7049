"""Volumes, overlap with a reference, and picking by points."""
