"""Images whose right answer is known."""

import numpy as np

from classicseg.volume import Volume

PAPER_LEVELS = np.array([37.0, 71.0, 93.0, 135.0, 153.0])
PAPER_SLICE = 62


def paper_phantom(seed=0, noise=8.0, size=128, shell=8, drift=1.0):
    """Garza-Jinich's stack: a ball and three hollow half balls, each drifting in its own way.

    The paper gives the levels in slice 62 and no sizes. Returns the volume, the true labels
    (1 to 5) and each class's level in each slice.
    """
    k, j, i = np.ogrid[:100, :size, :size]
    scale = size / 128

    def distance(ck, cj, ci):
        return np.sqrt((k - ck) ** 2 + (j / scale - cj) ** 2 + (i / scale - ci) ** 2)

    def bowl(centre, radius):
        return (np.abs(distance(*centre) - radius + shell / 2) <= shell / 2) & (k <= centre[0])

    truth = np.ones((100, size, size), np.uint8)
    truth[bowl((75, 64, 64), 60)] = 2
    truth[distance(60, 64, 90) <= 13] = 3
    truth[bowl((72, 44, 52), 20)] = 4
    truth[bowl((78, 85, 52), 20)] = 5
    along = np.arange(100) - PAPER_SLICE
    shapes = [0.08 * along, 4 * np.sin(along / 18), -0.15 * along, 0.2 * along, 0.12 * along]
    levels = PAPER_LEVELS[:, None] + drift * np.array(shapes)
    image = levels[truth - 1, k] + np.random.default_rng(seed).normal(0, noise, truth.shape)
    return Volume(np.rint(image).clip(0, 255).astype(np.uint8)), truth, levels


def dice(first, second):
    return (
        2 * np.count_nonzero(first & second) / (np.count_nonzero(first) + np.count_nonzero(second))
    )
