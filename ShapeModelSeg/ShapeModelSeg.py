"""The entry file that Slicer loads. The module itself is in ShapeModelSegLib."""

import sys
from pathlib import Path

from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# An installed extension has the library beside this file, and a clone has it one folder up.
_CLONE = Path(__file__).resolve().parents[1]
if (_CLONE / "classicseg").is_dir() and str(_CLONE) not in sys.path:
    sys.path.insert(0, str(_CLONE))

from classicseg.panel.registration import describe, forget_library_on_reload
from classicseg.panel.widgets import Widget

forget_library_on_reload("ShapeModelSeg")

from ShapeModelSegLib import ShapeModelSegLogic
from ShapeModelSegLib.selftest import ShapeModelSegTest
from ShapeModelSegLib.widget import ShapeModelSegWidget

__all__ = ["ShapeModelSeg", "ShapeModelSegLogic", "ShapeModelSegTest", "ShapeModelSegWidget"]


class ShapeModelSeg(ScriptedLoadableModule):
    def __init__(self, parent: Widget) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        describe(
            parent,
            _("ShapeModelSeg: Train and Fit"),
            _(
                "Brain structures in one click: choose an MR head (T1, T2 or FLAIR) and click Fit. "
                "The built-in model labels the ventricles, deep nuclei, hippocampi, cortex and "
                "white matter. For anything else there are active shape models, refined by demons "
                "registration: label a few scans, and the rest label themselves. Under Train a "
                "model, add the labelled scans, train and save. Under Fit a model, choose a new "
                "scan and click Fit. To try it without data, click Examples among the training "
                "cases."
            ),
            [
                "Duta and Sonka (1998). Segmentation and interpretation of MR brain images: an "
                "improved active shape model."
            ],
        )
