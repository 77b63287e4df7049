"""The entry file that Slicer loads. The module itself is in RobustSegLib."""

import sys
from pathlib import Path

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# An installed extension has the library beside this file, and a clone has it one folder up.
_CLONE = Path(__file__).resolve().parents[1]
if (_CLONE / "classicseg").is_dir() and str(_CLONE) not in sys.path:
    sys.path.insert(0, str(_CLONE))

from classicseg.panel.registration import describe, forget_library_on_reload, register_sample_head
from classicseg.panel.widgets import Widget

forget_library_on_reload("RobustSeg")

from RobustSegLib import RobustSegLogic
from RobustSegLib.selftest import RobustSegTest
from RobustSegLib.widget import RobustSegWidget

__all__ = ["RobustSeg", "RobustSegLogic", "RobustSegTest", "RobustSegWidget"]


class RobustSeg(ScriptedLoadableModule):
    def __init__(self, parent: Widget) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        describe(
            parent,
            _("RobustSeg: Brain, Tissues, Classes"),
            _(
                "Skull stripping (brain extraction) and tissue segmentation of an MR head (T1 with "
                "or without contrast agent, T2, FLAIR, PD or b0), with bias field correction, "
                "the intensity classes of any stack, or its nuclei counted and measured. Choose "
                "a volume and click Apply. If the histogram's peaks are wrong, set them by hand. "
                "It is unrelated to the Robust Statistics Segmenter."
            ),
            [
                "Garza-Jinich, Meer and Medina (1999). Robust retrieval of three-dimensional "
                "structures from image stacks.",
                "Mangin, Coulon and Frouin (1998). Robust brain segmentation using histogram "
                "scale-space analysis and mathematical morphology.",
            ],
        )
        parent.acknowledgementText += _(
            "The sample head is Colin27 (Holmes et al. 1998), copyright Louis Collins, McConnell "
            "Brain Imaging Centre. The head atlas is a mean of the training label maps of SynthSeg "
            "(Billot et al. 2023, Apache-2.0)."
        )
        slicer.app.connect("startupCompleted()", self.registerSampleData)
        if slicer.util.mainWindow() is not None:  # Added to a Slicer that is already running
            self.registerSampleData()

    def registerSampleData(self) -> None:
        register_sample_head(self.resourcePath("Icons/Colin27.png"))
