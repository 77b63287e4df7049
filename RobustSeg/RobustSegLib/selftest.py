"""Reload and Test."""

from classicseg import read_volume
from classicseg.data import SAMPLE_HEAD
from classicseg.mrml.volumes import add_volume
from classicseg.panel.selftest import SelfTest

from .logic import RobustSegLogic


class RobustSegTest(SelfTest):
    def test_theSampleHeadHasItsKnownTissueVolumes(self) -> None:
        self.delayDisplay("Segmenting the tissues of the sample head")
        logic = RobustSegLogic(self.scene)
        result = logic.segmentTissues(add_volume(self.scene, read_volume(SAMPLE_HEAD), "Head"))
        table = logic.statisticsTable(result)
        self.assertEqual(self.column(table, "Segment"), ["CSF", "Grey matter", "White matter"])
        for found, known in zip(self.column(table, "Volume [mL]"), (250, 1000, 710), strict=True):
            self.assertAlmostEqual(found, known, delta=0.1 * known)
        self.delayDisplay("Test passed")
