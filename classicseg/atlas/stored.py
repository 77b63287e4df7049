"""The head atlas, its file, and the tables that a fit reads from it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from ..core.errors import ClassicSegError
from ..imageops.filters import smooth
from ..imageops.morphology import dilate
from ..imageops.resample import resize
from ..registration.mixture import interleaved
from .space import MEMBERS, NAMES, ROUGH_VOXEL, VENTRICLES, VOXEL, grid_shape

ATLAS_FILE = Path(__file__).parents[1] / "data" / "head_atlas.npz"

_LEVELS = 100  # Of a stored probability: finer than twenty maps can tell
_DISTANCE_STEP = 0.25  # mm, so that a byte reaches 31 mm

# Empirical, on the heads of the benchmark. Lengths are in mm.
_ROUGH_BLUR, _FINE_BLUR = 1.8, 0.8
_FLOOR = 1e-3  # No class is impossible anywhere.
_FACE_FROM, _FACE_FADE = 12.0, 10.0  # From the cranial cavity
_BASE_HEIGHT, _BASE_SLOPE, _BASE_FADE = 45.0, 0.25, 16.0  # A plane from the nape to the brow
_NEAR_VENTRICLES = 10.0


@dataclass(frozen=True, eq=False)
class HeadAtlas:
    """On the grid of `VOXEL` mm.

    Attributes:
        percentages: ``(len(NAMES), *shape)``: how often each class was found at each place.
        envelope: The signed distance to the brain's envelope in mm, negative inside.
        cavity: Likewise to the cranial cavity.
    """

    percentages: np.ndarray
    envelope: np.ndarray
    cavity: np.ndarray

    def probability(self, names: Iterable[str]) -> np.ndarray:
        """Of finding any of these classes."""
        total = self.percentages[[NAMES.index(name) for name in names]].sum(axis=0, dtype=np.uint8)
        return total / np.float32(_LEVELS)

    def prepare(self) -> None:
        """Compute the last tables now, as while another thread looks for the head."""
        _ = self.fine_priors, self.near_ventricles

    @cached_property
    def rough_priors(self) -> np.ndarray:
        """``(*shape, len(Tissue))`` on the grid of `ROUGH_VOXEL` mm."""
        return self._priors(_ROUGH_BLUR, ROUGH_VOXEL)

    @cached_property
    def fine_priors(self) -> np.ndarray:
        """Likewise on that of `VOXEL` mm."""
        return self._priors(_FINE_BLUR, VOXEL)

    @cached_property
    def rough_envelope(self) -> np.ndarray:
        return resize(self.envelope, grid_shape(ROUGH_VOXEL))

    @cached_property
    def near_ventricles(self) -> np.ndarray:
        """From 1 round the ventricles down to 0, on the rough grid."""
        inside = resize(self.probability(VENTRICLES), grid_shape(ROUGH_VOXEL)) > 0.5
        return smooth(dilate(inside, _NEAR_VENTRICLES, ROUGH_VOXEL), 1)

    @cached_property
    def _left_tissues(self) -> list[np.ndarray]:
        """The face and the neck move, and are often cut off or blanked, so they are one class."""
        half = self.cavity.shape[2] // 2
        left = HeadAtlas(self.percentages[..., :half], self.envelope, self.cavity)
        up, forward, _ = ((x + 0.5) * VOXEL for x in np.ogrid[tuple(map(slice, self.cavity.shape))])
        below = np.clip((_BASE_HEIGHT + _BASE_SLOPE * forward - up) / _BASE_FADE + 0.5, 0, 1)
        other = np.clip((self.cavity[..., :half] - _FACE_FROM) / _FACE_FADE, 0, 1)
        other *= below.astype(np.float32)
        return [*(left.probability(names) * (1 - other) for names in MEMBERS), other]

    def _priors(self, blur: float, voxel: float) -> np.ndarray:
        *shape, width = grid_shape(voxel)
        half = [
            resize(smooth(one, blur / VOXEL), (*shape, width // 2)) for one in self._left_tissues
        ]
        left = interleaved(half, _FLOOR)
        return np.concatenate([left, left[:, :, ::-1]], axis=2)


def from_probabilities(classes: np.ndarray, envelope: np.ndarray, cavity: np.ndarray) -> HeadAtlas:
    """Rounded as the file rounds it."""
    steps = (np.rint(one / _DISTANCE_STEP).clip(-127, 127) for one in (envelope, cavity))
    return HeadAtlas(
        np.rint(classes * _LEVELS).astype(np.uint8), *(s * _DISTANCE_STEP for s in steps)
    )


def write_atlas(atlas: HeadAtlas, path: Path) -> None:
    """The left half alone."""
    half = atlas.envelope.shape[2] // 2
    distances = np.array([atlas.envelope, atlas.cavity])[..., :half] / _DISTANCE_STEP
    np.savez_compressed(
        path, percentages=atlas.percentages[..., :half], distances=distances.astype(np.int8)
    )


def read_atlas(path: Path) -> HeadAtlas:
    with np.load(path, allow_pickle=False) as file:
        percentages, distances = (
            np.concatenate([half, half[..., ::-1]], axis=-1)
            for half in (file["percentages"], file["distances"])
        )
    return HeadAtlas(percentages, *(distances * np.float32(_DISTANCE_STEP)))


@cache
def head_atlas() -> HeadAtlas:
    """The one that ships."""
    try:
        return read_atlas(ATLAS_FILE)
    except OSError as error:
        raise ClassicSegError(f"{ATLAS_FILE} cannot be read. Install ClassicSeg again.") from error
