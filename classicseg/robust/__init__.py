"""Robust classes of any stack. `classify.py` runs the steps in order."""
