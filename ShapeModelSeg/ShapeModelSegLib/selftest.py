"""Reload and Test."""

from classicseg import compare
from classicseg.mrml.inputs import labels_from_node
from classicseg.panel.selftest import SelfTest

from .examples import addExample
from .logic import ShapeModelSegLogic


class ShapeModelSegTest(SelfTest):
    def test_aModelOfTwoPhantomsLabelsAThird(self) -> None:
        self.delayDisplay("Training on two phantoms, and fitting a third")
        *cases, (scan, truth) = (addExample(self.scene, seed, "Phantom") for seed in range(3))
        logic = ShapeModelSegLogic(self.scene)
        logic.train(cases)
        agreements = compare(labels_from_node(logic.fit(scan)), labels_from_node(truth))
        self.assertEqual([one.name for one in agreements], ["Cavity", "Nucleus", "Lens"])
        self.assertGreater(min(one.dice for one in agreements), 0.85)
        self.delayDisplay("Test passed")
