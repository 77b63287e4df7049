"""Slicer --no-main-window --python-script no_window.py IMAGE OUT.seg.nrrd"""

import sys

import slicer
from RobustSegLib import RobustSegLogic

status = 1
try:
    image, output = sys.argv[1:]
    brain = RobustSegLogic().extractBrain(slicer.util.loadVolume(image))
    status = 0 if slicer.util.saveNode(brain, output) else 1
finally:
    slicer.util.exit(status)  # Without this, Slicer stays open after an error too.
