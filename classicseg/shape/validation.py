"""How well a model does on a training case."""

import numpy as np
import scipy

from ..core.errors import InputError
from ..registration.sampling import apply, sample
from .cases import Example
from .fit import fit_shape_model
from .model import ShapeModel


def reconstruction_error(
    model: ShapeModel, example: Example, grid: np.ndarray, shape: np.ndarray
) -> float:
    """The mean distance from the model's nearest allowed shape to the case's true borders, in mm."""
    rebuilt = np.empty_like(shape)
    for group in model.groups:
        rebuilt[group.landmarks] = group.distribution.nearest(shape[group.landmarks])
    places = apply(np.linalg.inv(example.scan.to_mm) @ grid, rebuilt)
    distances = []
    for number, box in enumerate(scipy.ndimage.find_objects(example.numbers), 1):
        inside = np.pad(example.numbers[box] == number, 8)
        away, deep = (
            scipy.ndimage.distance_transform_edt(side, example.scan.spacing)
            for side in (~inside, inside)
        )
        signed = away - deep + np.where(inside, 0.5, -0.5) * example.scan.spacing.min()
        distances.append(
            np.abs(
                sample(
                    signed, places[model.owners == number - 1] - [part.start - 8 for part in box]
                )
            )
        )
    return float(np.concatenate(distances).mean())


def fitted_dice(model: ShapeModel, example: Example) -> dict[int, float]:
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
