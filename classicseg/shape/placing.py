"""Placing a model in a scan, which stands in for the paper's Talairach normalisation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.progress import Progress
from ..core.volume import Orientation, Volume, voxels_at
from ..registration.intensities import local_contrast
from ..registration.pose import best_match, locate, refine
from ..registration.sampling import Image, affine, apply
from .model import ShapeModel
from .views import PLANES, View, standard_index

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_LOST = 0.45  # Of the training cases' correlation; a poorer match is taken for chance.


@dataclass(frozen=True, eq=False)
class Placement:
    """A scan with a model placed in it.

    Attributes:
        view: The volume, or the slice of it that a 2D model lies in.
        image: That view's normalised intensities, on its own grid.
        pose: From the model's millimetres to the view's.
        to_scan: From the indices of the model's grid to the view's millimetres.
        scan: The image resampled on the model's grid.
        warnings: What was wrong with the intensities.
    """

    view: View
    image: Image
    pose: np.ndarray
    to_scan: np.ndarray
    scan: np.ndarray
    warnings: tuple[str, ...]

    @property
    def transform(self) -> np.ndarray:
        """The pose as a 4x4 matrix from the model's RAS to the scan's."""
        return _transform(self.view, self.pose)


def place_model(
    volume: Volume,
    model: ShapeModel,
    index: int | None,
    start: ArrayLike | None,
    progress: Progress,
) -> Placement:
    """Affine registration of the model to the volume, or for a 2D model to slice `index` or the best."""
    progress(0, "Finding the structures")
    point, transform = _start(volume, start)
    view = _view(volume, model, index, point, progress)
    image, warnings = view.scan()
    if transform is None:
        near = None if point is None else view.from_ras(point)
        pose, match = locate(model.context, image, near, progress)
    else:
        contrast = local_contrast(image, model.context.voxel)
        pose, match = refine(model.context, contrast, _pose(view, transform))
    if match < _LOST * model.context.usual:
        raise InputError(
            "The model's structures were not found. Check that the scan has the contrast, anatomy "
            "and voxel size units of the training cases, or give a starting point or transform."
        )
    atlas = model.atlas
    to_scan = pose @ atlas.to_model
    scan = image.at_most(atlas.to_model[0, 0]).on_grid(to_scan, atlas.image.shape)
    return Placement(view, image, pose, to_scan, scan, warnings)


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
