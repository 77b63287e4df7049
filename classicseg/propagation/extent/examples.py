"""Drawings with their true structures, for fitting the weights: brain structures and painted masses."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from ...core.progress import silent
from ...core.volume import Orientation, Volume, bounding_box, filled_slices
from ...imageops.filters import smooth
from ...imageops.morphology import close, largest_component
from ...imageops.planes import SliceKey, plane_of
from ...imageops.resample import resize
from ...watershed.primitives import MOST_MERGED, WatershedParameters
from ..preparing import prepare_primitives
from .cues import Evidence
from .drawing import Drawing, search_box
from .estimate import coarse_level
from .grid import Grid

# FreeSurfer's values, left and right: ventricle, thalamus, caudate, putamen, hippocampus, amygdala,
# brain stem, and the cerebellum's half and whole
_STRUCTURES = (
    *(((left,), (right,)) for left, right in ((4, 43), (10, 49), (11, 50), (12, 51), (17, 53))),
    ((18,), (54,)),
    ((16,), (16,)),
    ((7, 8), (7, 8, 46, 47)),
    ((7, 8, 46, 47), (46, 47)),
    ((7, 8, 46, 47),) * 2,
)
_MASSES = 4  # In each scan
_DRAWINGS = 3  # Of each structure
_CONTEXT_MM = 30
_STRIPPING_MM = 4


@dataclass(frozen=True, eq=False)
class Example:
    """`truth` is the structure's fraction of each voxel of the evidence's grid."""

    evidence: Evidence
    truth: np.ndarray


def examples_in(scan: Volume, labels: np.ndarray, rng: np.random.Generator) -> Iterator[Example]:
    """From a T1 scan near 1 mm, and FreeSurfer's labels on its grid."""
    orientation = Orientation.of(scan)
    image, labels = orientation.apply(scan.array).astype(np.float32), orientation.apply(labels)
    spacing = orientation.spacing(scan)
    # Skull stripping leaves an outline with nothing beside it, which says little about other slices.
    stripped = image * close(labels > 0, _STRIPPING_MM, spacing)
    for sides in _STRUCTURES:
        truth = largest_component(np.isin(labels, sides[rng.integers(2)]), 26)
        if truth.any():
            yield from _drawn(stripped if rng.random() < 0.5 else image, truth, spacing, rng)
    for _ in range(_MASSES):
        painted, truth = _with_mass(image, labels > 0, spacing, rng)
        thinning = np.array([rng.choice([1, 3]), 1, 1])
        shape = tuple(np.array(image.shape) // thinning)
        yield from _drawn(
            resize(painted, shape), resize(truth, shape) > 0.5, spacing * thinning, rng
        )


def _drawn(
    image: np.ndarray, truth: np.ndarray, spacing: np.ndarray, rng: np.random.Generator
) -> Iterator[Example]:
    crop = bounding_box(truth, np.ceil(_CONTEXT_MM / spacing))
    volume, truth = Volume(image[crop].copy(), np.diag([*spacing[::-1], 1])), truth[crop]
    found = prepare_primitives(volume, WatershedParameters(merge_level=MOST_MERGED), None, silent)
    primitives = found.labels(coarse_level(WatershedParameters().merge_level)).array
    for _ in range(_DRAWINGS):
        keys = _slices(truth, rng)
        decided = np.zeros_like(truth)
        for key in keys:
            decided[plane_of(key)] = True
        box = search_box(truth & decided, keys, spacing)
        drawing = Drawing(
            found.image.array[box],
            primitives[box],
            spacing,
            (truth & decided)[box],
            decided[box],
            [(axis, index - box[axis].start) for axis, index in keys],
        )
        grid = Grid.of(drawing)
        yield Example(Evidence.of(grid), resize(truth[box], grid.shape))


def _slices(truth: np.ndarray, rng: np.random.Generator) -> list[SliceKey]:
    """As people draw: one wide slice, two or three crossing ones, or several parallel ones."""

    def wide(axis: int) -> SliceKey:
        areas = truth.sum(axis=tuple({0, 1, 2} - {axis}))
        return axis, int(rng.choice(np.flatnonzero(areas >= 0.9 * areas.max())))

    axes, kind = rng.permutation(3).tolist(), rng.random()
    if kind < 0.5:
        return [wide(axes[0])]
    if kind < 0.72:
        return sorted(map(wide, axes[: rng.choice([2, 3, 3])]))
    filled, inset = filled_slices(truth, axes[0]), rng.choice([0, 0, 0.1, 0.25])
    places = np.linspace(inset, 1 - inset, rng.integers(3, 7)) * (len(filled) - 1)
    return [(axes[0], int(index)) for index in np.unique(filled[np.rint(places).astype(int)])]


def _with_mass(
    image: np.ndarray, brain: np.ndarray, spacing: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A lumpy ellipsoid that pushes the tissue aside. It may be faint, mottled, or have a rim."""

    def texture(millimetres: float) -> np.ndarray:
        coarse = np.maximum(np.array(image.shape) * spacing // millimetres, 2).astype(int)
        values = resize(smooth(rng.normal(size=coarse), 0.8), image.shape)
        return values / values.std()

    centre = rng.choice(np.argwhere(brain)) / 2 + np.argwhere(brain).mean(axis=0) / 2
    offsets = np.indices(image.shape, np.float32) - centre.astype(np.float32)[:, None, None, None]
    radii = rng.uniform(10, 24) * np.exp(rng.uniform(-0.4, 0.4, 3))
    frame = np.linalg.qr(rng.normal(size=(3, 3)))[0] * spacing / radii[:, None]
    radius = np.linalg.norm(np.einsum("ab,bkji->akji", frame.astype(np.float32), offsets), axis=0)
    radius *= np.exp(0.09 * texture(0.6 * radii.min()))
    pulled = np.cbrt(np.maximum(1 - (0.8 / np.maximum(radius, 0.8)) ** 3, 0.01))
    pushed = scipy.ndimage.map_coordinates(
        image, offsets * pulled + centre[:, None, None, None], order=1, mode="nearest"
    )
    level = np.median(image[brain])
    mass = rng.uniform(0.5, 1.5) + rng.uniform(0, 0.12) * texture(rng.uniform(2, 8))
    mass += rng.choice([0, 0.4]) * np.exp(-np.square((radius - 0.85) / 0.2))
    # People's outlines of a mass miss its visible border by a millimetre or two.
    border = radius + 0.04 * texture(8)
    cover = rng.uniform(0.5, 1) * scipy.special.expit((1 - border) / rng.uniform(0.02, 0.1))
    noise = rng.uniform(0.01, 0.08) * level * rng.standard_normal(image.shape, np.float32)
    return pushed + cover * (level * mass - pushed) + noise, largest_component(radius < 1)
