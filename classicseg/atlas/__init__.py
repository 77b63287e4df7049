"""A probabilistic atlas of the head, and its fit to a scan of any MR contrast."""
