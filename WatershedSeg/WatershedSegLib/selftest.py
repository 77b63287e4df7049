"""Reload and Test."""

import numpy as np

from classicseg import Volume
from classicseg.mrml.volumes import add_volume
from classicseg.panel.selftest import SelfTest

from .logic import WatershedSegLogic

_RADIUS = 12.0


class WatershedSegTest(SelfTest):
    def test_oneCurveGivesTheVolumeOfANoisyBall(self) -> None:
        self.delayDisplay("Outlining one slice of a ball, and propagating it")
        ball = np.linalg.norm(np.indices((40, 40, 40)) - 20, axis=0) < _RADIUS
        image = 30 + 100 * ball + np.random.default_rng(0).normal(0, 8, ball.shape)
        logic = WatershedSegLogic(self.scene)
        logic.prepare(add_volume(self.scene, Volume(image), "Ball"))
        turns = np.exp(2j * np.pi * np.arange(12) / 12) * _RADIUS
        logic.outline(np.column_stack([turns.real, turns.imag, np.zeros(12)]) + 20)
        logic.run()
        self.assertAlmostEqual(logic.volumeMm3() / ball.sum(), 1, delta=0.02)
        self.delayDisplay("Test passed")
