"""Finding a model's structures in a new scan."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..core.limits import check_memory
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.threads import in_threads
from ..core.volume import Volume
from ..registration.demons import register
from ..registration.fields import carried, field_through
from ..registration.sampling import sample, voxels_under
from .deform import bias_corrected, fit_scores, match_atlas
from .labelling import label_points
from .model import ShapeModel
from .placing import Placement, place_model
from .result import FitResult, fit_result
from .search import Group, Step, climb, fit_globally, fit_piecewise, remove_outliers

__all__ = ["STEPS", "FitParameters", "FitResult", "fit_shape_model"]

STEPS = (
    "placed",
    "global",
    "piecewise",
    "outliers",
    "climbing",
    "final-outliers",
    "deformed",
    "voxels",
)


@dataclass(frozen=True, kw_only=True)
class FitParameters(Parameters):
    """Settings of `fit_shape_model`."""

    last_step: str = parameter(
        "voxels", _("Stop after this step; final-outliers ends the paper's search"), choices=STEPS
    )
    slice: int | None = parameter(
        None,
        _("For a 2D model on a volume: the slice, from 0; the best match if not given"),
        kind=int,
        low=0,
    )


def fit_shape_model(
    volume: Volume,
    model: ShapeModel,
    parameters: FitParameters | None = None,
    *,
    start: ArrayLike | None = None,
    progress: Progress = silent,
) -> FitResult:
    """Label a model's structures in a scan of the contrast that it was trained on.

    The model is placed by affine registration, and fitted by the five steps of the paper's active shape
    search. Demons registration and a voxel classifier then refine the borders.

    Args:
        volume: Raw or skull-stripped, in any orientation, voxel size and intensity scale.
        model: A trained model.
        parameters: Settings; None takes the defaults.
        start: A RAS point in mm near the middle of the structures, or a 4x4 matrix as in
            `FitResult.transform`. None searches the whole scan.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        Labels on the volume's grid with the training values, each structure's fit score, and the pose.

    Raises:
        InputError: The structures were not found, the image is constant or too small, a 3D model was
            given one slice, or the start or slice lies outside the image.

    References:
        Duta and Sonka, "Segmentation and interpretation of MR brain images: an improved active shape
        model", IEEE Transactions on Medical Imaging, 1998, section III-B.

    Example:
        >>> y, x = np.mgrid[-16:16, -16:16]
        >>> disc = (np.hypot(x, 1.5 * y) < 8)[None]
        >>> scan = classicseg.Volume(20.0 + 80 * disc)
        >>> case = classicseg.TrainingCase(scan, scan.with_array(disc.astype(np.uint8)))
        >>> model = classicseg.train_shape_model([case]).model
        >>> moved = scan.with_array(np.roll(scan.array, 3, axis=2))
        >>> found = classicseg.fit_shape_model(moved, model).labels.array
        >>> bool(np.mean(found == np.roll(disc, 3, axis=2)) > 0.98)
        True
    """
    parameters = checked_parameters(parameters, FitParameters)
    check_memory(volume.array, "shape")
    steps = STEPS[: STEPS.index(parameters.last_step) + 1]

    # The paper starts from the mean shape in Talairach space.
    placed = place_model(volume, model, parameters.slice, start, portion(progress, 0, 0.2))
    atlas, scan, landmarks = model.atlas, placed.scan, model.anchors

    search = partial(_search, model, bias_corrected(atlas, scan), portion(progress, 0.2, 0.38))
    if "global" in steps:  # 1) Linear transformations
        landmarks = search(fit_globally, landmarks, 0)
    if "piecewise" in steps:  # 2) Piecewise linear transformations
        landmarks = search(fit_piecewise, landmarks, 0.2)
    if "outliers" in steps:  # 3) Outlier removal
        landmarks = search(remove_outliers, landmarks, 0.4)
    if "climbing" in steps:  # 4) Final point adjustment
        landmarks = search(climb, landmarks, 0.6)
    if "final-outliers" in steps:  # 5) Final outlier removal
        landmarks = search(remove_outliers, landmarks, 0.8)

    # Beyond the paper: demons registration from the landmarks on, and a classifier for each voxel.
    field = field_through(landmarks, model.anchors, scan.shape)
    if "deformed" in steps:
        field = register(
            [scan], [atlas.image], atlas.weight_for(scan), field, portion(progress, 0.38, 0.8)
        )
        landmarks = carried(model.anchors, field)
    progress(0.8, "Labelling")
    numbers, scores = _label(model, placed, field, model.weights if "voxels" in steps else None)

    result = fit_result(model, placed, landmarks, numbers, scores)
    progress(1, "Done")
    return result


def _search(
    model: ShapeModel,
    image: np.ndarray,
    progress: Progress,
    step: Step,
    landmarks: np.ndarray,
    done: float,
) -> np.ndarray:
    """The landmarks after one step of the search, which takes each group of structures by itself."""

    def run(group: Group) -> np.ndarray:
        return step(group, image, landmarks[group.landmarks])

    moved = landmarks.copy()
    for group, found in zip(model.groups, in_threads(run, model.groups), strict=True):
        progress(done, "Active shape search")
        moved[group.landmarks] = found
    return moved


def _label(
    model: ShapeModel, placed: Placement, field: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The structure at each of the view's voxels, from 1; and the fit scores, 0 for an empty structure."""
    match, gain, offset = match_atlas(model.atlas, placed.scan, field)
    voxels, points = voxels_under(placed.image, placed.to_scan, placed.scan.shape)
    levels = gain * placed.image.array[voxels] + sample(offset, points)
    found = label_points(match, model.atlas.priors, weights, points, levels)
    numbers = np.zeros(placed.image.array.shape, found.dtype)
    numbers[voxels] = found
    present = np.isin(np.arange(1, len(model.segments) + 1), found)
    return numbers, fit_scores(model.atlas, match) * present
