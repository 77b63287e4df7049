"""Paste into Slicer's Python console: the sample head's tissues, and its white matter in 3D."""

import slicer
from RobustSegLib import RobustSegLogic

from classicseg.data import SAMPLE_HEAD

head = slicer.util.loadVolume(str(SAMPLE_HEAD))
logic = RobustSegLogic()
tissues = logic.segmentTissues(head)
print(logic.statisticsTable(tissues).GetCellText(1, 3), "mL of grey matter")

white = logic.pickStructures(tissues, [(-26, -10, 34)])
white.CreateClosedSurfaceRepresentation()
