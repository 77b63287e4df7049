"""The bridge between MRML nodes and the library. Only this package imports `slicer` and `vtk`."""
