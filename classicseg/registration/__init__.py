"""Registration in 2D and 3D: sampling, point sets, affine poses, displacement fields and demons."""
