"""Robust classes of any stack. `classify.py` runs the steps in order.

The paper's method is `estimation`, `tracking`, `uneven_classes` and `labelling`. The default takes
its classes from `continuum` or `pooling`, and its labels from `potts` or `local_thresholds`.

"The paper" is Garza-Jinich, Meer and Medina (1999). Grey levels are on a scale where the stack's
range is 1. A spread is a standard deviation, and a width is a spread with a floor under it.

A constant marked "empirical" has no source in the paper or in theory. It was chosen with the test
phantoms and the scans of docs/benchmark.md in view, the confocal stacks among them.
"""
