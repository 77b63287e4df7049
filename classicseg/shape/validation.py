"""How well a model does on a training case."""

import numpy as np
import scipy

from ..core.errors import InputError
from ..registration.sampling import Image, apply, sample
from .cases import PreparedCase
from .fit import fit_shape_model
from .model import ShapeModel

_MARGIN = 8  # Longest voxel sides round a structure; twice as far as the search moves a landmark


def reconstruction_error(
    model: ShapeModel, example: PreparedCase, grid: np.ndarray, shape: np.ndarray
) -> float:
    """The mean distance from the model's nearest allowed shape to the case's true borders, in mm."""
    rebuilt = np.empty_like(shape)
    for group in model.groups:
        rebuilt[group.landmarks] = group.distribution.nearest(shape[group.landmarks])
    places = apply(np.linalg.inv(example.scan.to_mm) @ grid, rebuilt)
    spacing = example.scan.spacing
    margins = np.rint(_MARGIN * spacing.max() / spacing).astype(int)
    distances = []
    for number, box in enumerate(scipy.ndimage.find_objects(example.numbers), 1):
        inside = np.pad(example.numbers[box] == number, margins[:, None])
        corner = [part.start for part in box] - margins
        own = places[model.owners == number - 1] - corner
        distances.append(np.abs(sample(signed_distance(Image(inside, example.scan.to_mm)), own)))
    return float(np.concatenate(distances).mean())


def signed_distance(mask: Image) -> np.ndarray:
    """Millimetres from each voxel's centre to the mask's border, negative inside."""

    def depth(region: np.ndarray) -> np.ndarray:
        distance, nearest = scipy.ndimage.distance_transform_edt(
            region, mask.spacing, return_indices=True
        )
        # The border lies half a voxel short of the nearest centre beyond it, measured that way.
        if mask.is_isotropic:
            side = mask.spacing.min()
        else:
            side = distance / np.maximum(
                np.linalg.norm(nearest - np.indices(region.shape), axis=0), 1
            )
        return distance - side / 2

    return np.where(mask.array, -depth(mask.array), depth(~mask.array))


def fitted_dice(model: ShapeModel, example: PreparedCase) -> dict[int, float]:
    """Each structure's Dice, by label value, when the model is fitted to the case."""
    view = example.view
    start = (
        None
        if view.plane is None
        else view.to_ras(apply(example.scan.to_mm, np.argwhere(example.numbers).mean(axis=0)))
    )
    try:
        found = view.of(fit_shape_model(view.volume, model, start=start).labels.array)
    except InputError:  # Not found at all
        found = np.zeros_like(example.numbers)
    pairs = (
        (s.value, found == s.value, example.numbers == n) for n, s in enumerate(model.segments, 1)
    )
    return {
        value: float(2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()))
        for value, ours, theirs in pairs
    }
