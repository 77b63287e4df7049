"""Finding a model's structures in a new scan."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.segments import Segmentation
from ..core.threads import in_threads
from ..core.volume import Orientation, Volume, voxels_at
from ..imageops.labels import label_type
from ..imageops.morphology import touches_border
from ..registration.demons import carried, field_through, register
from ..registration.sampling import Image, affine, apply, sample, voxels_under
from .deform import evidence_of, fit_scores
from .labelling import label_points
from .locate import best_match, local_contrast, locate, refine
from .model import ShapeModel
from .search import search
from .views import PLANES, View, standard_index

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
_DOUBTFUL = 0.75  # Of the score that the training cases reach
_LOST = 0.45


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


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Segmentation):
    """All by label value.

    Attributes:
        scores: How well the scan matches the model at each structure, up to 1.
        doubtful: The structures whose score is well below that of the training cases.
        transform: The 4x4 matrix from the model's RAS millimetres to the scan's.
        curves: For a 2D model, each structure's closed curves as RAS points.
    """

    scores: dict[int, float]
    doubtful: tuple[int, ...]
    transform: np.ndarray
    curves: dict[int, list[np.ndarray]]

    def columns(self) -> dict[str, list[Any]]:
        return {
            "Fit score": list(self.scores.values()),
            "Doubtful": ["yes" if value in self.doubtful else "no" for value in self.scores],
        }

    def estimates(self) -> dict[str, Any]:
        return {
            "scores": self.scores,
            "doubtful": list(self.doubtful),
            "transform": self.transform.tolist(),
        }


def fit_shape_model(
    volume: Volume,
    model: ShapeModel,
    parameters: FitParameters | None = None,
    *,
    start: ArrayLike | None = None,
    progress: Progress = silent,
) -> FitResult:
    """Label the model's structures in a scan of the contrast that it was trained on.

    Args:
        volume: Raw or stripped, in any orientation, voxel size and grey scale.
        model: A trained model.
        parameters: Settings.
        start: A RAS point near the middle of the structures, or a 4x4 matrix as in
            `FitResult.transform`. None searches the whole scan.
        progress: See `Progress`.
    """
    parameters = checked_parameters(parameters, FitParameters)
    check_memory(volume.array, "shape")
    progress(0, "Finding the structures")
    point, transform = _start(volume, start)
    view = _view(volume, model, parameters.slice, point, progress)
    image, warnings = view.scan()
    if transform is None:
        near = None if point is None else view.from_ras(point)
        pose, match = locate(model.context, image, near, portion(progress, 0, 0.2))
    else:
        pose, match = refine(
            model.context, local_contrast(image, model.context.voxel), _pose(view, transform)
        )
    if match < _LOST * model.context.usual:
        raise InputError(
            "The model's structures were not found. Check that the scan has the contrast, anatomy "
            "and voxel size units of the training cases, or give a starting point or transform."
        )

    atlas = model.atlas
    to_scan = pose @ atlas.to_model
    scan = image.at_most(atlas.to_model[0, 0]).on_grid(to_scan, atlas.image.shape)
    steps = _steps(model, scan, portion(progress, 0.2, 0.8))
    *_, (landmarks, field) = islice(steps, STEPS.index(parameters.last_step) + 1)
    progress(0.8, "Labelling")
    field = field_through(landmarks, model.anchors, scan.shape) if field is None else field
    evidence, gain, offset = evidence_of(atlas, scan, field)
    voxels, points = voxels_under(image, to_scan, scan.shape)
    levels = gain * image.array[voxels] + sample(offset, points)
    numbers = label_points(
        evidence,
        atlas.priors,
        model.weights if parameters.last_step == "voxels" else None,
        points,
        levels,
    )
    values = [segment.value for segment in model.segments]
    labels: np.ndarray = np.zeros(image.array.shape, label_type(max(values)))
    labels[voxels] = np.array([0, *values])[numbers]

    scores = fit_scores(atlas, evidence) * [(numbers == n).any() for n in range(1, len(values) + 1)]
    doubtful = [
        s
        for s, low in zip(model.segments, scores < _DOUBTFUL * model.usual_scores, strict=True)
        if low
    ]
    if doubtful:
        warnings += (
            f"The fit is doubtful for {', '.join(s.name for s in doubtful)}. Look at the result.",
        )
    if touches_border(labels > 0):
        warnings += (
            "A structure touches the edge of the image, so part of it may be missing from its volume.",
        )
    found = view.to_ras(apply(to_scan, landmarks))
    progress(1, "Done")
    return FitResult(
        volume.with_array(view.stored(labels)),
        model.segments,
        warnings,
        scores={value: round(float(score), 4) for value, score in zip(values, scores, strict=True)},
        doubtful=tuple(segment.value for segment in doubtful),
        transform=_transform(view, pose),
        curves={v: [found[loop] for loop in model.curves(n)] for n, v in enumerate(values)}
        if model.plane
        else {},
    )


def _steps(
    model: ShapeModel, scan: np.ndarray, progress: Progress
) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
    """The landmarks after each of `STEPS`; and the field, once it is more than they say."""
    atlas = model.atlas
    yield model.anchors, None
    levelled = evidence_of(atlas, scan, np.zeros((scan.ndim, *scan.shape), np.float32))[0].scan
    searches = [search(group, levelled) for group in model.groups]
    landmarks = model.anchors.copy()
    for done in range(5):
        for group, found in zip(model.groups, in_threads(next, searches), strict=True):
            progress(0.06 * done, "Searching")
            landmarks[group.landmarks] = found
        yield landmarks, None
    start = field_through(landmarks, model.anchors, scan.shape)
    field = register(
        [scan], [atlas.image], atlas.weight_for(scan), start, portion(progress, 0.3, 1)
    )
    yield carried(model.anchors, field), field


def _start(volume: Volume, start: ArrayLike | None) -> tuple[np.ndarray | None, np.ndarray | None]:
    if start is None:
        return None, None
    given = np.asarray(start, float)
    is_matrix = (
        given.shape == (4, 4) and np.isfinite(given).all() and np.linalg.det(given[:3, :3]) > 0
    )
    if not is_matrix and given.size != 3:
        raise InputError("The start must be one RAS point, or a 4x4 matrix that does not mirror.")
    point = given[:3, 3] if is_matrix else given.ravel()
    voxels_at(volume, point)
    return point, given if is_matrix else None


def _view(
    volume: Volume,
    model: ShapeModel,
    index: int | None,
    point: np.ndarray | None,
    progress: Progress,
) -> View:
    orientation = Orientation.of(volume)
    shape = orientation.apply(volume.array).shape
    if model.plane is None:
        if min(shape) == 1:
            raise InputError(
                "The image has only one slice, and this model is 3D. Train a 2D model for slices."
            )
        if index is not None:
            raise InputError("A slice can be chosen only for a 2D model, and this one is 3D.")
        return View(volume)
    if min(shape) == 1:
        return View(volume, int(np.argmin(shape)))
    plane = PLANES.index(model.plane)
    if index is not None:
        if index >= shape[plane]:
            raise InputError(
                f"slice is {index}, but the volume has {model.plane} slices 0 to {shape[plane] - 1}."
            )
        return View(
            volume, plane, shape[plane] - 1 - index if plane in orientation.flipped else index
        )
    if point is not None:
        return View(volume, plane, int(np.floor(standard_index(volume, point)[plane] + 0.5)))
    whole = View(volume).scan()[0].array
    to_mm = View(volume, plane).to_mm
    matches = []
    for one in np.moveaxis(whole, plane, 0):
        progress(0, "Finding the slice")
        matches.append(best_match(model.context, Image(one, to_mm)) if np.ptp(one) else -1)
    return View(volume, plane, int(np.argmax(matches)))


def _embedding(view: View) -> np.ndarray:
    """From a 2D model's millimetres to its RAS, as in `ShapeModel.surfaces`; homogeneous, 4x3."""
    return np.delete(np.eye(4)[[2, 1, 0, 3]], view.plane or 0, axis=1)


def _transform(view: View, pose: np.ndarray) -> np.ndarray:
    if view.plane is None:
        return pose
    origin, *ends = view.to_ras(apply(pose, np.array([[0.0, 0], [1, 0], [0, 1]])))
    sides = np.array(ends) - origin
    matrix = affine(sides.T @ _embedding(view)[:3, :2].T, origin)
    across = 2 - view.plane
    normal = np.cross(matrix[:3, (across + 1) % 3], matrix[:3, (across + 2) % 3])
    matrix[:3, across] = normal / np.linalg.norm(normal)
    return matrix


def _pose(view: View, transform: np.ndarray) -> np.ndarray:
    if view.plane is None:
        return transform
    corners = np.array([[0.0, 0, 1], [1, 0, 1], [0, 1, 1]]) @ (transform @ _embedding(view)).T
    origin, *ends = view.from_ras(corners[:, :3])
    return affine((np.array(ends) - origin).T, origin)
