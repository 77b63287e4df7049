"""Queue-based growing as an effect of Segment Editor."""

from pathlib import Path
from typing import Any

import qt
import slicer
from SegmentEditorEffects import AbstractScriptedSegmentEditorEffect
from slicer.i18n import tr as _
from WatershedSegLib import WatershedSegLogic

from classicseg.mrml.nodes import Node
from classicseg.panel import desktop
from classicseg.panel.runner import Runner
from classicseg.panel.widgets import Widget, row_of


class QueueGrowingEffect(AbstractScriptedSegmentEditorEffect):
    def __init__(self, scriptedEffect: Any) -> None:
        scriptedEffect.name = (
            "Queue growing"  # Scripts find the effect by it, so it is not translated.
        )
        scriptedEffect.title = _("Queue growing")
        scriptedEffect.perSegment = False
        scriptedEffect.requireSegments = True
        AbstractScriptedSegmentEditorEffect.__init__(self, scriptedEffect)
        self.runner: Runner | None = None
        self.preview: Node = None
        self._seeds: Node = None

    def clone(self) -> Any:
        import qSlicerSegmentationsEditorEffectsPythonQt as effects

        effect = effects.qSlicerSegmentEditorScriptedEffect(None)
        effect.setPythonSource(Path(__file__).as_posix())
        return effect

    def icon(self) -> Widget:
        return qt.QIcon(str(Path(__file__).with_suffix(".png")))

    def helpText(self) -> str:
        return str(
            _(
                "<html>Grow the visible segments until they meet at the largest grey steps.<br>"
                "Paint a little of each structure, and of the surroundings in a segment of their "
                "own. Details one voxel wide are kept. Masking settings take effect on Apply.</html>"
            )
        )

    def createCursor(self, widget: Widget) -> Widget:
        return slicer.util.mainWindow().cursor

    def setupOptionsFrame(self) -> None:
        self.runner = Runner(slicer.mrmlScene, self.updateGUIFromMRML)
        self.previewButton = qt.QPushButton(_("Preview"))
        self.previewButton.toolTip = _("Grow in the background. The segments are not changed yet.")
        self.discardButton = qt.QPushButton(_("Discard"))
        self.discardButton.toolTip = _("Remove the preview.")
        self.applyButton = qt.QPushButton(_("Apply"))
        self.applyButton.toolTip = _("Replace the segments by the preview.")
        self.previewButton.connect("clicked()", self.onPreview)
        self.discardButton.connect("clicked()", self.onDiscard)
        self.applyButton.connect("clicked()", self.onApply)
        buttons = row_of(self.previewButton, self.discardButton, self.applyButton)
        for widget in (buttons, *self.runner.widgets):
            self.scriptedEffect.addOptionsWidget(widget)
        self.updateGUIFromMRML()

    def updateGUIFromMRML(self) -> None:
        if self.runner is not None:
            editor = self.scriptedEffect.parameterSetNode()
            ready = (
                self.preview is not None
                and slicer.mrmlScene.IsNodePresent(self.preview)
                and editor is not None
                and editor.GetSegmentationNode() is self._seeds
            )
            self.previewButton.enabled = not self.runner.busy
            self.applyButton.enabled = self.discardButton.enabled = bool(ready)

    def deactivate(self) -> None:
        """The editor also calls this from its node selector's slot, where no node may be removed."""
        if (preview := self._release()) is not None:
            qt.QTimer.singleShot(0, lambda: desktop.remove(preview))

    def cleanup(self) -> None:
        if self.runner is not None:
            self.runner.close()

    def onPreview(self) -> None:
        assert self.runner is not None
        self.onDiscard()
        editor = self.scriptedEffect.parameterSetNode()
        self._seeds = editor.GetSegmentationNode()
        visible = list(self._seeds.GetDisplayNode().GetVisibleSegmentIDs())
        logic = WatershedSegLogic(slicer.mrmlScene)
        arguments = editor.GetSourceVolumeNode(), self._seeds, visible
        self.runner.start(logic.previewGrowth, *arguments, then=self._onGrown)

    def onDiscard(self) -> None:
        desktop.remove(self._release())

    def onApply(self) -> None:
        self.scriptedEffect.saveStateForUndo()
        replace = slicer.qSlicerSegmentEditorAbstractEffect.ModificationModeSet
        for segmentID in self.preview.GetSegmentation().GetSegmentIDs():
            if self._seeds.GetSegmentation().GetSegment(segmentID) is not None:
                grown = slicer.vtkOrientedImageData()
                self.preview.GetBinaryLabelmapRepresentation(segmentID, grown)
                self.scriptedEffect.modifySegmentByLabelmap(self._seeds, segmentID, grown, replace)
        self.onDiscard()

    def _release(self) -> Node:
        """Stop working, and hand over the preview."""
        if self.runner is not None:
            self.runner.cancel()
        preview, self.preview, self._seeds = self.preview, None, None
        self.updateGUIFromMRML()
        return preview

    def _onGrown(self, preview: Node) -> None:
        self.preview = preview
        desktop.leave_unsaved(preview)
