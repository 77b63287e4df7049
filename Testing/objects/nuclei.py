"""Phantom nuclei, and the score of a labelling against the truth."""

import numpy as np
from scipy import ndimage

from classicseg import Volume


def nuclei(
    count=12,
    shape=(24, 80, 80),
    spacing=(2, 1, 1),
    *,
    radius=7,
    apart=2.4,
    sizes=0.15,
    dimmest=0.3,
    fading=1,
    nucleoli=0,
    debris=0,
    noise=3,
    seed=0,
):
    """An image of blurred ellipsoids with photon noise, and their labels.

    Lengths are in micrometres. `apart` is the least distance of two centres, in their mean radii;
    `fading` what is left of the light in the last slice; `nucleoli` a dark hole's relative radius.
    """
    rng, spacing = np.random.default_rng(seed), np.array(spacing, float)
    extent, spanned = spacing * (np.array(shape) - 1), np.array(shape) > 1
    margin = np.minimum(radius * (1.3 + sizes), extent / 2)
    centres, radii = np.empty((0, 3)), np.empty(0)
    for _ in range(200 * count):
        centre, size = (
            rng.uniform(margin, extent - margin),
            radius * (1 + rng.uniform(-1, 1) * sizes),
        )
        if (np.linalg.norm(centres - centre, axis=1) > apart * (radii + size) / 2).all():
            centres, radii = np.vstack([centres, centre]), np.append(radii, size)
        if len(radii) == count:
            break
    light, truth = np.zeros(shape, np.float32), np.zeros(shape, np.int32)
    nearest = np.ones(shape, np.float32)
    for label, (centre, size) in enumerate(zip(centres, radii, strict=True), 1):
        ends = zip((centre - 2 * size) / spacing, (centre + 2 * size) / spacing, shape, strict=True)
        box = tuple(slice(max(int(a), 0), min(int(b) + 1, n)) for a, b, n in ends)
        offsets = (np.moveaxis(np.mgrid[box], 0, -1) * spacing - centre) / size
        distance = np.linalg.norm(offsets * rng.uniform(0.88, 1.12, 3), axis=-1)
        hole = np.linalg.norm(offsets - rng.uniform(-0.15, 0.15, 3) * spanned, axis=-1) < nucleoli
        own = distance < nearest[box]
        nearest[box][own], truth[box][own] = distance[own], label
        light[box][own] = 200 * rng.uniform(dimmest, 1) * np.where(hole[own], 0.1, 1)
    clear = np.argwhere(ndimage.maximum_filter(truth, 11) == 0) if debris else []
    for k, j, i in rng.permutation(clear)[:debris]:
        light[k, j : j + 3, i : i + 3] = 300
    light *= np.geomspace(1, fading, shape[0], dtype=np.float32)[:, None, None]
    light = ndimage.gaussian_filter(light, 0.7)
    image = 100 + rng.poisson(light) + rng.normal(0, noise, shape)
    return Volume(image.astype(np.float32), np.diag([*spacing[::-1] / 1000, 1])), truth


def scores(found, truth):
    """Dice of all objects together, and F1: one is found where the two share over half their union."""
    width = int(truth.max()) + 1
    both = found.astype(np.int64).ravel() * width + truth.ravel()
    shared = np.bincount(both, minlength=(int(found.max()) + 1) * width).reshape(-1, width)
    ours, theirs = shared.sum(axis=1)[1:, None], shared.sum(axis=0)[1:]
    inner = shared[1:, 1:]
    matches = np.count_nonzero(2 * inner > ours + theirs - inner)
    return (
        float(2 * inner.sum() / (ours.sum() + theirs.sum())),
        2 * matches / (np.count_nonzero(ours) + np.count_nonzero(theirs)),
    )


KINDS = {
    "plain": {},
    "two": {"count": 2},
    "touching": {"count": 30, "apart": 1.8, "dimmest": 0.7},
    "touching, bright and dim": {"count": 30, "apart": 1.9, "dimmest": 0.2},
    "fading": {"count": 20, "shape": (48, 60, 60), "fading": 0.1, "dimmest": 0.7},
    "thick slices": {"shape": (10, 160, 160), "spacing": (5, 0.5, 0.5)},
    "nucleoli": {"nucleoli": 0.5},
    "debris": {"debris": 40},
    "noisy": {"noise": 60, "dimmest": 0.6},
    "mixed sizes": {"sizes": 0.3, "shape": (30, 100, 100)},
    "small": {"radius": 2.5, "spacing": (1, 1, 1), "count": 60, "apart": 3},
    "one slice": {"shape": (1, 200, 200), "count": 40, "apart": 1.9},
    "one slice, nucleoli": {"shape": (1, 200, 200), "count": 20, "radius": 12, "nucleoli": 0.4},
    "hundreds": {"count": 300, "shape": (30, 130, 130), "radius": 4.5, "apart": 2.1},
}


def hundreds():
    """300 nuclei in one slice, which is quick."""
    return nuclei(300, (1, 300, 300), radius=4, apart=3)[0]
