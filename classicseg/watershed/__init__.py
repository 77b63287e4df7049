"""Denoising, volume primitives, slice propagation and queue-based growing."""
