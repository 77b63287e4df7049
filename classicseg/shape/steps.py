"""The steps that take a placed model to labels. Any of them can be left out."""

from collections.abc import Collection

import numpy as np

from ..core.progress import Progress, portion
from ..core.threads import in_threads
from ..registration.demons import register
from ..registration.fields import carried, composed, field_through
from ..registration.sampling import sample, voxels_under
from .deform import bias_corrected, fit_scores, match_atlas
from .labelling import label_points
from .model import ShapeModel
from .placing import Placement
from .result import FitResult, fit_result
from .search import Group, Step, blend, climb, fit_globally, fit_piecewise, remove_outliers

SEARCH: dict[str, Step] = {  # Duta and Sonka, section III-B
    "global": fit_globally,
    "piecewise": fit_piecewise,
    "outliers": remove_outliers,
    "climbing": climb,
    "final-outliers": remove_outliers,
}
STEPS = ("placed", *SEARCH, "deformed", "blended", "voxels")


def run_steps(
    model: ShapeModel, placed: Placement, steps: Collection[str], progress: Progress
) -> FitResult:
    """Take those of `STEPS` that are named, in their order."""
    atlas, scan = model.atlas, placed.scan
    search = [step for name, step in SEARCH.items() if name in steps]
    landmarks = searched = _search(model, scan, search, portion(progress, 0, 0.2))

    # Beyond the paper: demons registration from the landmarks on, and a classifier for each voxel.
    field = field_through(landmarks, model.anchors, scan.shape)
    if "deformed" in steps:
        weight = atlas.weight_for(scan)
        field = register([scan], [atlas.image], weight, field, portion(progress, 0.2, 0.7))
        landmarks = deformed = carried(model.anchors, field)
        if "blended" in steps and search:
            landmarks = deformed.copy()
            for group in model.groups:
                own = group.landmarks
                landmarks[own] = blend(group, searched[own], deformed[own])
            field = composed(field_through(landmarks, deformed, scan.shape), field)
    progress(0.7, "Labelling")
    return fit_result(model, placed, landmarks, *_label(model, placed, field, "voxels" in steps))


def _search(
    model: ShapeModel, scan: np.ndarray, steps: list[Step], progress: Progress
) -> np.ndarray:
    """The landmarks after these steps of the search, which takes each group of structures by itself."""
    if not steps:
        return model.anchors
    image, landmarks = bias_corrected(model.atlas, scan), model.anchors.copy()

    def run(group: Group) -> np.ndarray:
        points = model.anchors[group.landmarks]
        for step in steps:
            points = step(group, image, points)
        return points

    for done, found in enumerate(in_threads(run, model.groups)):
        progress(done / len(model.groups), "Active shape search")
        landmarks[model.groups[done].landmarks] = found
    return landmarks


def _label(
    model: ShapeModel, placed: Placement, field: np.ndarray, classify: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The structure at each of the view's voxels, from 1; and the fit scores, 0 for an empty structure."""
    match, gain, offset = match_atlas(model.atlas, placed.scan, field)
    voxels, points = voxels_under(placed.image, placed.to_scan, placed.scan.shape)
    levels = gain * placed.image.array[voxels] + sample(offset, points)
    weights, perceptrons = (model.weights, model.perceptrons) if classify else (None, None)
    found = label_points(match, model.atlas.priors, weights, perceptrons, points, levels)
    numbers = np.zeros(placed.image.array.shape, found.dtype)
    numbers[voxels] = found
    present = np.isin(np.arange(1, len(model.segments) + 1), found)
    return numbers, fit_scores(model.atlas, match) * present
