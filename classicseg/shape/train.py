"""Training a shape model from a few labelled scans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..core.errors import InputError
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment
from ..registration.demons import register
from ..registration.fields import warped, warped_fractions
from ..registration.intensities import match_intensities
from ..registration.sampling import Image, affine, apply, blur, sample, sample_vectors, voxels_under
from .alignment import context_of, model_grid, poses_of, unseen_fraction
from .appearance import Appearance
from .cases import PreparedCase, TrainingCase, examples_from
from .correspondence import automatic_landmarks, given_landmarks, grouping_of, label_fields
from .deform import bias_corrected, fit_scores, match_atlas
from .labelling import learn_weights
from .model import BLANK_LEVEL, Atlas, ShapeModel
from .statistics import Distribution
from .surface import Mesh
from .validation import fitted_dice, reconstruction_error
from .views import PLANES

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_FEW = 3  # Fewer cases give one mode at most, so variation is generated.
_FEWEST_SHAPES = 8  # Shapes generated: as many as the paper trains on (section IV-B)
_KNOTS, _KNOT_SIGMA = 6, 0.7  # Random moves along each side of the grid, and their smoothing
_GENERATED_SPREAD = 0.015  # Their standard deviation, over the grid's longest side
_FEW_IMAGE_SIGMA, _FEW_PRIOR_SIGMA = 1.0, 0.7  # Voxels; stand in for averaging over many cases.
_MISFIT_SIGMA = 5.0  # Voxels over which a simulated error of registration varies
_LEAST_PRIOR = 0.004  # Fainter tails are dropped, which keeps each structure's box small.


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
    if len(examples) < _FEW:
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
    raw = [
        e.scan.at_most(to_model[0, 0]).on_grid(grid, shape)
        for e, grid in zip(examples, grids, strict=True)
    ]
    fractions = [
        _fractions(example, grid, shape) for example, grid in zip(examples, grids, strict=True)
    ]
    scans = [_standardised(scan) for scan in raw]

    fields = label_fields(scans, fractions, portion(progress, 0.1, 0.5))
    curves = [
        [apply(np.linalg.inv(grid), curve) for curve in e.curves]
        for e, grid in zip(examples, grids, strict=True)
    ]
    shapes, faces, owners = given_landmarks(curves) or automatic_landmarks(
        fractions, fields, segments
    )
    # The atlas lies where the landmarks are on average, which the mean of the cases only nearly does.
    anchors = np.mean(shapes, axis=0)
    drift = np.mean(fields, axis=0)
    fields = [np.array([warped(part, -drift) for part in field - drift]) for field in fields]
    moved = list(map(warped_fractions, fractions, fields))
    del fractions
    atlas = _atlas(to_model, raw, fields, np.mean(moved, axis=0))

    corrected = [bias_corrected(atlas, scan) for scan in raw]
    appearance = Appearance.of(corrected, shapes, Mesh(faces, len(anchors)))
    varied = np.array(shapes if len(shapes) >= _FEW else _with_generated(shapes, shape))
    grouping = grouping_of(atlas.priors)
    members = [grouping[owners] == group for group in range(grouping.max() + 1)]
    distributions = tuple(Distribution.of(varied[:, part], anchors[part]) for part in members)
    weights, scores = _voxel_weights(examples, grids, raw, atlas, moved, portion(progress, 0.55, 1))
    plane = examples[0].view.plane
    model = ShapeModel(
        segments=segments,
        cases=len(examples),
        plane=None if plane is None else PLANES[plane],
        context=context,
        atlas=atlas,
        anchors=anchors,
        faces=faces,
        owners=owners,
        grouping=grouping,
        distributions=distributions,
        whole=Distribution.of(varied, anchors),
        appearance=appearance,
        weights=weights,
        usual_scores=scores * unseen_fraction(len(examples)),
    )
    return model, [
        reconstruction_error(model, *case) for case in zip(examples, grids, shapes, strict=True)
    ]


def _fractions(example: PreparedCase, grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each structure's fraction of every voxel of the model's grid."""
    boxes = scipy.ndimage.find_objects(example.numbers)
    fractions = np.zeros((len(boxes), *shape), np.float32)
    for number, box in enumerate(boxes, 1):
        inside = np.pad(example.numbers[box] == number, 2).astype(np.float32)
        own = Image(
            inside,
            example.scan.to_mm
            @ affine(np.eye(len(box)), np.array([part.start - 2 for part in box])),
        )
        voxels, points = voxels_under(Image(fractions[0], grid), own.to_mm, inside.shape)
        fractions[number - 1][voxels] = sample(inside, points)
    return fractions


def _standardised(image: np.ndarray) -> np.ndarray:
    return (image - image.mean()) / (image.std() + 1e-9)


def _atlas(
    to_model: np.ndarray, raw: list[np.ndarray], fields: list[np.ndarray], priors: np.ndarray
) -> Atlas:
    scans = [warped(scan, field) for scan, field in zip(raw, fields, strict=True)]
    blank = np.array([scan < BLANK_LEVEL for scan in scans], np.float32).mean(axis=0)
    rough = np.mean([_standardised(scan) for scan in scans], axis=0)
    levels = (match_intensities(scan, rough, np.ones_like(rough)) for scan in scans)
    image = np.mean(
        [gain * scan + offset for scan, (gain, offset) in zip(scans, levels, strict=True)], axis=0
    )
    if len(scans) < _FEW:
        # The mean of so few would be a picture of someone, and too sure of its detail.
        image, priors = blur(image, _FEW_IMAGE_SIGMA), blur(priors, _FEW_PRIOR_SIGMA, image.ndim)
    return Atlas(to_model, _standardised(image), blank, priors * (priors > _LEAST_PRIOR))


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


def _voxel_weights(
    examples: list[PreparedCase],
    grids: list[np.ndarray],
    raw: list[np.ndarray],
    atlas: Atlas,
    moved: list[np.ndarray],
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Register the atlas to each case by intensities alone, and learn from where it then errs."""
    rows: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in atlas.priors]
    scores, count = [], len(examples)
    for done, (example, grid, scan, own) in enumerate(
        zip(examples, grids, raw, moved, strict=True)
    ):
        part = portion(progress, done / count, (done + 1) / count)
        field = register([scan], [atlas.image], atlas.weight_for(scan), None, part)
        match, gain, offset = match_atlas(atlas, scan, field)
        scores.append(fit_scores(atlas, match))
        if count < _FEW:  # The atlas would fit these too well, so it is put a voxel off.
            bumps = blur(
                np.random.default_rng(done).normal(size=field.shape), _MISFIT_SIGMA, scan.ndim
            )
            match, gain, offset = match_atlas(atlas, scan, field + bumps / bumps.std())
        voxels, points = voxels_under(example.scan, grid, scan.shape)
        levels = gain * example.scan.array[voxels] + sample(offset, points)
        others = (
            atlas.priors
            if count < _FEW
            else np.maximum(count * atlas.priors - own, 0) / (count - 1)
        )
        numbers = example.numbers[voxels]
        for number, prior in enumerate(others, 1):
            near, features = match.features(
                prior if prior.any() else atlas.priors[number - 1], points, levels
            )
            rows[number - 1].append((features, numbers[near] == number))
    weights = [
        learn_weights(*(np.concatenate(column) for column in zip(*row, strict=True)))
        for row in rows
    ]
    return np.array(weights), np.mean(scores, axis=0)
