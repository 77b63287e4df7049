"""Shape models in 2D and 3D, after Duta and Sonka. `train.py` and `fit.py` run the steps in order."""
