"""Morphology, filters, connected components, resampling and histograms."""
