"""Our terminology strings in Slicer's own logic. `slicer-core` has the logic but not its lists."""

import os
from pathlib import Path

import pytest
import slicer

from classicseg.core.segments import BRAIN, CSF, GREY_MATTER, WHITE_MATTER, Segment
from classicseg.structures.names import structure_segments


def test_every_segment_is_an_entry_of_slicers_terminologies(mrml_errors):
    if not (folder := os.environ.get("CLASSICSEG_TERMINOLOGIES")):
        pytest.skip("set CLASSICSEG_TERMINOLOGIES to the folder of Slicer's terminology files")
    logic = slicer.vtkSlicerTerminologiesModuleLogic()
    assert all(logic.LoadContextFromFile(str(path)) for path in Path(folder).glob("*.json"))

    def resolves(text):
        """Slicer puts the type's name back only if it finds the codes."""
        entry = slicer.vtkSlicerTerminologyEntry()
        assert logic.DeserializeTerminologyEntry(text, entry)
        entry.GetTypeObject().SetCodeMeaning("?")
        logic.UpdateEntryFromLoadedTerminologies(entry, [], [])
        return logic.SerializeTerminologyEntry(entry) == text

    assert not resolves(BRAIN.terminology.replace("12738006", "1"))
    others = BRAIN, CSF, GREY_MATTER, WHITE_MATTER, Segment.numbered(1)
    segments = *structure_segments(cortex=True), *others
    assert [one.name for one in segments if not resolves(one.terminology)] == []
