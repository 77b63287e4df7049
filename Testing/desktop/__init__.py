"""Stand-ins for the Slicer application, round real Qt 5.15 and real MRML."""
