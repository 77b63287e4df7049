"""Volume primitives: the watershed and the merging of Sijbers et al."""
