"""Brain extraction from T1 heads. `extract.py` runs the steps in order."""
