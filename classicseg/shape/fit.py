"""Finding a model's structures in a new scan."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..core.limits import check_memory
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.volume import Volume
from .model import ShapeModel
from .placing import place_model
from .result import FitResult
from .steps import SEARCH, STEPS, run_steps

__all__ = ["STEPS", "FitParameters", "FitResult", "fit_shape_model"]

# The steps that each setting leaves out. In 3D those of "auto" gain 0.001 at most (docs/benchmark.md).
_LEFT_OUT = {"auto": ("outliers", "climbing", "final-outliers"), "full": (), "none": tuple(SEARCH)}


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
    search: str = parameter(
        "auto",
        _("Steps of the active shape search: those that improve the result, all five, or none"),
        choices=tuple(_LEFT_OUT),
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

    The model is placed by affine registration, and fitted by the paper's active shape search and by
    demons registration. Their borders are averaged where they agree, and a voxel classifier refines them.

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
    # The paper starts from the mean shape in Talairach space.
    placed = place_model(volume, model, parameters.slice, start, portion(progress, 0, 0.2))
    result = run_steps(model, placed, chosen_steps(parameters, model), portion(progress, 0.2, 1))
    progress(1, "Done")
    return result


def chosen_steps(parameters: FitParameters, model: ShapeModel) -> list[str]:
    """The steps to take. In the plane, or when stopping within it, the search is as in the paper."""
    as_published = model.plane is not None or parameters.last_step in SEARCH
    left_out = () if as_published and parameters.search == "auto" else _LEFT_OUT[parameters.search]
    return [step for step in STEPS[: STEPS.index(parameters.last_step) + 1] if step not in left_out]
