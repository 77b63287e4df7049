"""Training a shape model from a few labelled scans."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..core.errors import InputError
from ..core.parameters import Parameters, _, checked_parameters, parameter
from ..core.progress import Progress, portion, silent
from ..core.segments import Segment
from ..registration.demons import matched, register, warped, warped_shares
from ..registration.sampling import Image, affine, apply, blur, sample, sample_vectors, voxels_under
from .alignment import context_of, model_grid, poses_of, unseen_share
from .appearance import Appearance
from .cases import Example, TrainingCase, examples_from
from .correspondence import automatic_landmarks, given_landmarks, grouping_of, label_fields
from .deform import evidence_of, fit_scores
from .labelling import learn_weights
from .model import Atlas, ShapeModel
from .statistics import Distribution
from .surface import Mesh
from .validation import fitted_dice, reconstruction_error
from .views import PLANES

_FEW = 3  # With fewer cases than this, variation is generated.
_FEWEST_SHAPES = 8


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
    """`leave_one_out_dice` is by label value, and None unless it was asked for."""

    name: str
    reconstruction_error_mm: float
    leave_one_out_dice: dict[int, float] | None = None


@dataclass(frozen=True, eq=False)
class TrainingResult:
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
    """Learn the shape and look of structures. Eight cases are usual; one is enough to start.

    The model is 2D if each case is labelled in one slice only, or ``parameters.plane`` is set.

    Args:
        cases: Scans of one contrast, with their structures.
        labels: The structures to model, by label value or by name. None takes all of the first case.
        parameters: Settings.
        progress: See `Progress`.
    """
    parameters = checked_parameters(parameters, TrainingParameters)
    progress(0, "Reading the cases")
    examples, segments, warnings = examples_from(cases, labels, parameters.plane, progress)
    if parameters.leave_one_out and len(examples) < 2:
        raise InputError("Leave-one-out needs at least two cases.")
    rounds = 1 + parameters.leave_one_out * len(examples)
    model, errors = _train(examples, segments, portion(progress, 0, 1 / rounds))
    reports = [
        CaseReport(example.name, error) for example, error in zip(examples, errors, strict=True)
    ]
    for done, example in enumerate(examples if parameters.leave_one_out else ()):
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
    examples: list[Example], segments: tuple[Segment, ...], progress: Progress
) -> tuple[ShapeModel, list[float]]:
    progress(0, "Aligning the cases")
    context, poses = context_of(examples, poses_of(examples))
    to_model, shape = model_grid(examples, poses)
    grids = [pose @ to_model for pose in poses]
    raw = [
        e.scan.at_most(to_model[0, 0]).on_grid(grid, shape)
        for e, grid in zip(examples, grids, strict=True)
    ]
    shares = [_shares(example, grid, shape) for example, grid in zip(examples, grids, strict=True)]
    scans = [_standardised(scan) for scan in raw]

    fields = label_fields(scans, shares, portion(progress, 0.1, 0.5))
    curves = [
        [apply(np.linalg.inv(grid), curve) for curve in e.curves]
        for e, grid in zip(examples, grids, strict=True)
    ]
    shapes, faces, owners = given_landmarks(curves) or automatic_landmarks(shares, fields, segments)
    # The atlas lies where the landmarks are on average, which the mean of the cases only nearly does.
    anchors = np.mean(shapes, axis=0)
    drift = np.mean(fields, axis=0)
    fields = [np.array([warped(part, -drift) for part in field - drift]) for field in fields]
    moved = list(map(warped_shares, shares, fields))
    del shares
    atlas = _atlas(to_model, raw, fields, np.mean(moved, axis=0))

    levelled = [evidence_of(atlas, scan, np.zeros_like(fields[0]))[0].scan for scan in raw]
    appearance = Appearance.of(levelled, shapes, Mesh(faces, len(anchors)))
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
        usual_scores=scores * unseen_share(len(examples)),
    )
    return model, [
        reconstruction_error(model, *case) for case in zip(examples, grids, shapes, strict=True)
    ]


def _shares(example: Example, grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each structure's share of every voxel of the model's grid."""
    boxes = scipy.ndimage.find_objects(example.numbers)
    shares = np.zeros((len(boxes), *shape), np.float32)
    for number, box in enumerate(boxes, 1):
        inside = np.pad(example.numbers[box] == number, 2).astype(np.float32)
        own = Image(
            inside,
            example.scan.to_mm
            @ affine(np.eye(len(box)), np.array([part.start - 2 for part in box])),
        )
        voxels, points = voxels_under(Image(shares[0], grid), own.to_mm, inside.shape)
        shares[number - 1][voxels] = sample(inside, points)
    return shares


def _standardised(image: np.ndarray) -> np.ndarray:
    return (image - image.mean()) / (image.std() + 1e-9)


def _atlas(
    to_model: np.ndarray, raw: list[np.ndarray], fields: list[np.ndarray], priors: np.ndarray
) -> Atlas:
    scans = [warped(scan, field) for scan, field in zip(raw, fields, strict=True)]
    blank = np.array([scan < 0.01 for scan in scans], np.float32).mean(axis=0)
    rough = np.mean([_standardised(scan) for scan in scans], axis=0)
    levels = (matched(scan, rough, np.ones_like(rough)) for scan in scans)
    image = np.mean(
        [gain * scan + offset for scan, (gain, offset) in zip(scans, levels, strict=True)], axis=0
    )
    if (
        len(scans) < _FEW
    ):  # The mean of so few would be a picture of someone, and too sure of its detail.
        image, priors = blur(image, 1.0), blur(priors, 0.7, image.ndim)
    return Atlas(to_model, _standardised(image), blank, priors * (priors > 0.004))


def _with_generated(shapes: list[np.ndarray], grid_shape: tuple[int, ...]) -> list[np.ndarray]:
    """Add copies under smooth random deformations of a few percent of the model's size."""
    rng = np.random.default_rng(0)
    generated = []
    for number in range(_FEWEST_SHAPES):
        bumps = blur(
            rng.normal(size=(len(grid_shape), *[6] * len(grid_shape))), 0.7, len(grid_shape)
        )
        points = shapes[number % len(shapes)]
        generated.append(
            points
            + 0.015 * max(grid_shape) * sample_vectors(bumps / bumps.std(), 5 * points / grid_shape)
        )
    return shapes + generated


def _voxel_weights(
    examples: list[Example],
    grids: list[np.ndarray],
    raw: list[np.ndarray],
    atlas: Atlas,
    moved: list[np.ndarray],
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray]:
    """Deform the atlas onto each case by grey levels alone, and learn from where it then errs."""
    rows: list[list[tuple[np.ndarray, np.ndarray]]] = [[] for _ in atlas.priors]
    scores, count = [], len(examples)
    for done, (example, grid, scan, own) in enumerate(
        zip(examples, grids, raw, moved, strict=True)
    ):
        part = portion(progress, done / count, (done + 1) / count)
        field = register([scan], [atlas.image], atlas.weight_for(scan), None, part)
        evidence, gain, offset = evidence_of(atlas, scan, field)
        scores.append(fit_scores(atlas, evidence))
        if count < _FEW:  # The atlas would fit these too well, so it is put a voxel off.
            bumps = blur(np.random.default_rng(done).normal(size=field.shape), 5.0, scan.ndim)
            evidence, gain, offset = evidence_of(atlas, scan, field + bumps / bumps.std())
        voxels, points = voxels_under(example.scan, grid, scan.shape)
        levels = gain * example.scan.array[voxels] + sample(offset, points)
        others = (
            atlas.priors
            if count < _FEW
            else np.maximum(count * atlas.priors - own, 0) / (count - 1)
        )
        numbers = example.numbers[voxels]
        for number, prior in enumerate(others, 1):
            near, features = evidence.features(
                prior if prior.any() else atlas.priors[number - 1], points, levels
            )
            rows[number - 1].append((features, numbers[near] == number))
    weights = [
        learn_weights(*(np.concatenate(column) for column in zip(*row, strict=True)))
        for row in rows
    ]
    return np.array(weights), np.mean(scores, axis=0)
