"""Robust classes of any stack. `classify.py` runs the steps in order.

"The paper" is Garza-Jinich, Meer and Medina (1999). Grey levels are on a scale where the stack's
range is 1. A spread is a standard deviation, and a width is a spread with a floor under it.

A constant marked "empirical" has no source in the paper or in theory. It was chosen with the test
phantoms and the scans of docs/benchmark.md in view, the confocal stacks among them.
"""
