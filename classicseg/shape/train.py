"""Training a shape model from a few labelled scans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.errors import InputError
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment
from ..registration.sampling import apply, blur, sample_vectors
from .alignment import context_of, model_grid, poses_of
from .appearance import Appearance
from .averaging import FEW_CASES, Average, label_fractions, standardised
from .calibration import calibrate
from .cases import PreparedCase, TrainingCase, examples_from
from .correspondence import automatic_landmarks, given_landmarks, grouping_of, label_fields
from .deform import bias_corrected
from .model import ShapeModel
from .statistics import Distribution
from .surface import Mesh
from .validation import fitted_dice, reconstruction_error
from .views import PLANES

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_FEWEST_SHAPES = 8  # Shapes generated: as many as the paper trains on (section IV-B)
_KNOTS, _KNOT_SIGMA = 6, 0.7  # Random moves along each side of the grid, and their smoothing
_GENERATED_SPREAD = 0.015  # Their standard deviation, over the grid's longest side


@dataclass(frozen=True, kw_only=True)
class TrainingParameters(Parameters):
    """Settings of `train_shape_model`."""

    plane: str | None = parameter(
        None,
        _("Train a 2D model on the slice of each volume that shows the structures best"),
        kind=str,
        choices=PLANES,
    )
    leave_one_out: bool = parameter(
        False, _("Also fit each case with a model of the others, which takes as many times longer")
    )


@dataclass(frozen=True)
class CaseReport:
    """How well a model does on one of its training cases.

    Attributes:
        name: The case's name.
        reconstruction_error_mm: The mean distance from its borders to the nearest allowed shape.
        leave_one_out_dice: By label value, with a model of the other cases; None unless asked for.
    """

    name: str
    reconstruction_error_mm: float
    leave_one_out_dice: dict[int, float] | None = None


@dataclass(frozen=True, eq=False)
class TrainingResult:
    """What `train_shape_model` returns.

    Attributes:
        model: The trained model.
        cases: A report for each case, with its ``name``, ``reconstruction_error_mm`` and
            ``leave_one_out_dice``.
        warnings: What the user should know about the cases.
    """

    model: ShapeModel
    cases: tuple[CaseReport, ...]
    warnings: tuple[str, ...]


def train_shape_model(
    cases: Iterable[TrainingCase],
    labels: Sequence[int | str] | None = None,
    parameters: TrainingParameters | None = None,
    *,
    progress: Progress = silent,
) -> TrainingResult:
    """Learn the shape and appearance of structures from a few labelled scans.

    Eight cases are usual; one is enough to start.
    The model is 2D if each case is labelled in one slice only, or ``parameters.plane`` is set.

    Args:
        cases: Scans of one contrast, with their structures.
        labels: The structures to model, by label value or by name. None takes all of the first case.
        parameters: Settings; None takes the defaults.
        progress: Called with the fraction done and the step's name. It may raise `Cancelled`.

    Returns:
        The model, a report for each case, and warnings.

    Raises:
        InputError: There are no cases, one is unusable or lacks a structure, slices are mixed with
            volumes, or a structure is too small to carry landmarks.

    References:
        Duta and Sonka, "Segmentation and interpretation of MR brain images: an improved active shape
        model", IEEE Transactions on Medical Imaging, 1998, sections II and III-A.

    Example:
        >>> y, x = np.mgrid[-16:16, -16:16]
        >>> disc = (np.hypot(x, 1.5 * y) < 8)[None]
        >>> scan = classicseg.Volume(20.0 + 80 * disc)
        >>> case = classicseg.TrainingCase(scan, scan.with_array(disc.astype(np.uint8)))
        >>> model = classicseg.train_shape_model([case]).model
        >>> model.cases, model.plane
        (1, 'axial')
    """
    parameters = checked_parameters(parameters, TrainingParameters)
    progress(0, "Reading the cases")
    examples, segments, warnings = examples_from(cases, labels, parameters.plane, progress)
    if parameters.leave_one_out and len(examples) < 2:
        raise InputError("Leave-one-out needs at least two cases.")
    left_out = examples if parameters.leave_one_out else []
    rounds = 1 + len(left_out)
    model, errors = _train(examples, segments, portion(progress, 0, 1 / rounds))
    reports = [
        CaseReport(example.name, error) for example, error in zip(examples, errors, strict=True)
    ]
    for done, example in enumerate(left_out):
        others = [other for other in examples if other is not example]
        without, _ = _train(
            others, segments, portion(progress, (done + 1) / rounds, (done + 2) / rounds)
        )
        reports[done] = replace(reports[done], leave_one_out_dice=fitted_dice(without, example))
    if len(examples) < FEW_CASES:
        warnings += (
            "With so few cases the shape variation is generated. More cases give a better model.",
        )
    progress(1, "Done")
    return TrainingResult(model, tuple(reports), warnings)


def _train(
    examples: list[PreparedCase], segments: tuple[Segment, ...], progress: Progress
) -> tuple[ShapeModel, list[float]]:
    progress(0, "Aligning the cases")
    context, poses = context_of(examples, poses_of(examples))
    to_model, shape = model_grid(examples, poses)
    grids = [pose @ to_model for pose in poses]
    scans = [
        example.scan.at_most(to_model[0, 0]).on_grid(grid, shape)
        for example, grid in zip(examples, grids, strict=True)
    ]
    average, (shapes, faces, owners) = _correspond(
        examples, segments, to_model, grids, scans, portion(progress, 0.1, 0.5)
    )
    anchors, grouping = np.mean(shapes, axis=0), grouping_of(average.atlas.priors)
    whole, distributions = _distributions(shapes, grouping[owners], shape)
    corrected = [bias_corrected(average.atlas, scan) for scan in scans]
    weights, perceptrons, scores = calibrate(
        examples, grids, scans, average, portion(progress, 0.55, 1)
    )
    plane = examples[0].view.plane
    model = ShapeModel(
        segments=segments,
        cases=len(examples),
        plane=None if plane is None else PLANES[plane],
        context=context,
        atlas=average.atlas,
        anchors=anchors,
        faces=faces,
        owners=owners,
        grouping=grouping,
        distributions=distributions,
        whole=whole,
        appearance=Appearance.of(corrected, shapes, Mesh(faces, len(anchors))),
        weights=weights,
        usual_scores=scores,
        perceptrons=perceptrons,
    )
    return model, [
        reconstruction_error(model, *case) for case in zip(examples, grids, shapes, strict=True)
    ]


def _correspond(
    examples: list[PreparedCase],
    segments: tuple[Segment, ...],
    to_model: np.ndarray,
    grids: list[np.ndarray],
    scans: list[np.ndarray],
    progress: Progress,
) -> tuple[Average, tuple[list[np.ndarray], np.ndarray, np.ndarray]]:
    """Register the cases to their mean. Returns it, and the landmarks with their faces and owners."""
    placed = list(zip(examples, grids, strict=True))
    fractions = [label_fractions(example, grid, scans[0].shape) for example, grid in placed]
    fields = label_fields([standardised(scan) for scan in scans], fractions, progress)
    curves = [
        [apply(np.linalg.inv(grid), curve) for curve in example.curves] for example, grid in placed
    ]
    landmarks = given_landmarks(curves) or automatic_landmarks(fractions, fields, segments)
    return Average.of(to_model, scans, fractions, fields), landmarks


def _distributions(
    shapes: list[np.ndarray], groups: np.ndarray, grid_shape: tuple[int, ...]
) -> tuple[Distribution, tuple[Distribution, ...]]:
    """That of all landmarks together, and one for each group. `groups` has each landmark's."""
    anchors = np.mean(shapes, axis=0)
    varied = np.array(shapes if len(shapes) >= FEW_CASES else _with_generated(shapes, grid_shape))
    members = (groups == group for group in range(groups.max() + 1))
    return Distribution.of(varied, anchors), tuple(
        Distribution.of(varied[:, part], anchors[part]) for part in members
    )


def _with_generated(shapes: list[np.ndarray], grid_shape: tuple[int, ...]) -> list[np.ndarray]:
    """Add copies under smooth random deformations of a few percent of the model's size."""
    rng = np.random.default_rng(0)
    generated, dimensions = [], len(grid_shape)
    for number in range(_FEWEST_SHAPES):
        noise = rng.normal(size=(dimensions, *[_KNOTS] * dimensions))
        bumps = blur(noise, _KNOT_SIGMA, dimensions)
        points = shapes[number % len(shapes)]
        moves = sample_vectors(bumps / bumps.std(), (_KNOTS - 1) * points / grid_shape)
        generated.append(points + _GENERATED_SPREAD * max(grid_shape) * moves)
    return shapes + generated
