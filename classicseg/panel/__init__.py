"""What the modules' panels share. This package needs the Slicer application's `qt` and `ctk`."""
