"""Sampling, poses and deformation fields."""
