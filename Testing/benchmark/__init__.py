"""Accuracy and speed on the reference scans. Run ``python -m Testing.benchmark``."""
