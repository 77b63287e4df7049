"""The entry file that Slicer loads. The module itself is in WatershedSegLib."""

import sys
from pathlib import Path

import slicer
from slicer.i18n import tr as _
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# An installed extension has the library beside this file, and a clone has it one folder up.
_CLONE = Path(__file__).resolve().parents[1]
if (_CLONE / "classicseg").is_dir() and str(_CLONE) not in sys.path:
    sys.path.insert(0, str(_CLONE))

from classicseg.panel.registration import describe, forget_library_on_reload
from classicseg.panel.widgets import Widget

forget_library_on_reload("WatershedSeg")

from WatershedSegLib import WatershedSegLogic
from WatershedSegLib.selftest import WatershedSegTest
from WatershedSegLib.widget import WatershedSegWidget

__all__ = ["WatershedSeg", "WatershedSegLogic", "WatershedSegTest", "WatershedSegWidget"]


class WatershedSeg(ScriptedLoadableModule):
    def __init__(self, parent: Widget) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        describe(
            parent,
            _("WatershedSeg: Outline, Grow, Denoise"),
            _(
                "Interactive 3D watershed segmentation with slice propagation. "
                "Mark a structure in one slice, and get all of it with its volume. Click Prepare; "
                "click in the structure or draw a curve round it; then step through the slices or "
                "run to the ends, and correct on the way. Keys: A add, D remove, C curve, N next, "
                "P back, E to the ends, Z undo, Y redo. The module also denoises and grows "
                "regions, and adds the effect Queue growing to Segment Editor."
            ),
            [
                "Sijbers, Scheunders, Verhoye, Van der Linden, Van Dyck and Raman (1997). "
                "Watershed-based segmentation of 3D MR data for volume quantization.",
                "Thiran, Warscotte and Macq (1997). A queue-based region growing algorithm for "
                "accurate segmentation of multi-dimensional digital images.",
            ],
        )
        slicer.app.connect("startupCompleted()", self.registerEditorEffect)
        if slicer.util.mainWindow() is not None:  # Added to a Slicer that is already running
            self.registerEditorEffect()

    def registerEditorEffect(self) -> None:
        import qSlicerSegmentationsEditorEffectsPythonQt as effects

        # Slicer loads an effect under the name of its folder, so it cannot live in a package.
        source = Path(__file__).with_name("WatershedSegEffect") / "QueueGrowingEffect.py"
        effect = effects.qSlicerSegmentEditorScriptedEffect(None)
        effect.setPythonSource(source.as_posix())
        effect.self().register()
