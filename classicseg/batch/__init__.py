"""One method over a whole cohort. `run.py` runs the steps in order."""
