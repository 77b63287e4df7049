"""A structure's extent in 3D, decided from its drawn slices. It is not in the paper."""
