"""Training cases, checked and brought to the form that training works on."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.limits import check_memory
from ..core.progress import Progress
from ..core.segments import Segment, Segmentation, segments_for
from ..core.volume import Volume
from ..imageops.labels import count_labels, start_on_grid
from ..imageops.planes import inside_curve, plane_of
from ..io import read_segmentation, read_volume
from ..io.case_list import read_case_list
from ..io.write import PathLike
from ..registration.sampling import Image
from .views import PLANES, View, single_plane

_MOST_STRUCTURES = 40  # Training holds a volume for each structure of each case.
_ABSENT_AREA = 1e-3  # Pixels; a slice that lacks a structure loses, but can still be ranked.


@dataclass(frozen=True, eq=False)
class TrainingCase:
    """A scan with its structures.

    Attributes:
        image: The scan.
        labels: A label map on any grid, or None where `curves` gives the structures.
        name: For messages and the report.
        curves: For a 2D model, a closed curve of RAS points for each structure, all in one slice.
            If every case has as many points on a curve, they are taken as corresponding landmarks.

    Example:
        >>> scan = classicseg.Volume(np.arange(64.0).reshape(4, 4, 4))
        >>> labels = scan.with_array((scan.array > 40).astype(np.uint8))
        >>> classicseg.TrainingCase(scan, labels, "first").name
        'first'
    """

    image: Volume
    labels: Segmentation | Volume | None = None
    name: str = ""
    curves: Mapping[Segment, ArrayLike] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class PreparedCase:
    """`numbers` has the structures from 1 on the scan's grid. `curves` are in its millimetres."""

    name: str
    view: View
    scan: Image
    numbers: np.ndarray
    curves: list[np.ndarray]


def read_training_cases(path: PathLike) -> Iterator[TrainingCase]:
    r"""Read the training cases that a CSV table lists.

    Args:
        path: A table with the columns ``image`` and ``labels``. Its paths are relative to it.

    Returns:
        The cases, named after their image files. Each is read from disk when its turn comes.

    Raises:
        InputError: The table lacks a column or has no cases, or a file is missing or unreadable.

    Example:
        >>> from pathlib import Path
        >>> classicseg.write_volume(classicseg.Volume(np.ones((4, 4, 4), np.uint8)), "a.nrrd")
        >>> _ = Path("cases.csv").write_text("image,labels\na.nrrd,a.nrrd")
        >>> [case.name for case in classicseg.read_training_cases("cases.csv")]
        ['a.nrrd']
    """
    rows = read_case_list(Path(path), ("image", "labels"))
    # BIDS and FreeSurfer give every subject's scan the same name.
    unique = len({image.name for image, _ in rows}) == len(rows)
    return (
        TrainingCase(
            read_volume(image), read_segmentation(labels), image.name if unique else str(image)
        )
        for image, labels in rows
    )


def examples_from(
    cases: Iterable[TrainingCase],
    values: Sequence[int | str] | None,
    plane: str | None,
    progress: Progress,
) -> tuple[list[PreparedCase], tuple[Segment, ...], tuple[str, ...]]:
    """The examples, the structures as the first case names them, and what to warn of."""
    examples: list[PreparedCase] = []
    segments: tuple[Segment, ...] = ()
    warnings: list[str] = []
    for position, case in enumerate(cases, 1):
        progress(0, "Reading the cases")
        name = case.name or f"case {position}"
        try:
            check_memory(case.image.array, "shape")
            labels = _labels(case)
            segments = segments or _structures(case, labels, values)
            numbers = np.zeros(labels.shape, np.uint8)
            for number, segment in enumerate(segments, 1):
                numbers[labels == segment.value] = number
            _check_complete(numbers, segments, "")
            view = _view(case.image, numbers, len(segments), plane)
            _check_complete(view.of(numbers), segments, " in any one slice with the others")
            if examples and (view.plane is None) != (examples[0].view.plane is None):
                raise InputError(
                    f"Of this case and {examples[0].name}, one is a single slice and one a volume."
                )
            scan, noted = view.scan()
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
        warnings += [f"{name}: {warning}" for warning in noted]
        by_value = {
            segment.value: np.asarray(points, float) for segment, points in case.curves.items()
        }
        curves = (
            [view.from_ras(by_value[segment.value]) for segment in segments]
            if case.labels is None
            else []
        )
        examples.append(PreparedCase(name, view, scan, view.of(numbers), curves))
    if not examples:
        raise InputError("There are no training cases. Give at least one scan with its labels.")
    return examples, segments, tuple(warnings)


def _labels(case: TrainingCase) -> np.ndarray:
    if case.labels is not None:
        labels = case.labels.labels if isinstance(case.labels, Segmentation) else case.labels
        return start_on_grid(labels, case.image, "The labels")
    if not case.curves:
        raise InputError("It has neither labels nor curves.")
    drawn = np.zeros(case.image.shape, np.uint16)
    for segment, points in case.curves.items():
        key, inside = inside_curve(case.image, points)
        drawn[plane_of(key)][inside] = segment.value
    if single_plane(drawn > 0, case.image) is None:
        raise InputError("Its curves are not all in one slice.")
    return drawn


def _structures(
    case: TrainingCase, labels: np.ndarray, values: Sequence[int | str] | None
) -> tuple[Segment, ...]:
    known = case.labels.segments if isinstance(case.labels, Segmentation) else tuple(case.curves)
    by_name = {segment.name: segment.value for segment in known}
    if unknown := [
        value for value in values or () if isinstance(value, str) and value not in by_name
    ]:
        raise InputError(f"It lacks a structure named {unknown[0]!r}.")
    wanted = (
        count_labels(labels)
        if values is None
        else (by_name[v] if isinstance(v, str) else int(v) for v in values)
    )
    chosen = list(dict.fromkeys(wanted))
    if not 0 < len(chosen) <= _MOST_STRUCTURES:
        raise InputError(f"Choose from 1 to {_MOST_STRUCTURES} labels, not {len(chosen)}.")
    if min(chosen) < 1:
        raise InputError(f"A structure's label must be above 0, not {min(chosen)}.")
    return segments_for(chosen, "Label", known)


def _check_complete(numbers: np.ndarray, segments: tuple[Segment, ...], where: str) -> None:
    present = count_labels(numbers)
    if missing := [
        f"{s.name} (value {s.value})" for n, s in enumerate(segments, 1) if n not in present
    ]:
        raise InputError(
            f"It lacks {', '.join(missing)}{where}. Label it, or leave out the case or the structure."
        )


def _view(image: Volume, numbers: np.ndarray, count: int, plane: str | None) -> View:
    if only := single_plane(numbers > 0, image):
        return View(image, *only)
    if plane is None:
        return View(image)
    return View(
        image,
        PLANES.index(plane),
        fullest_slice(View(image).of(numbers), count, PLANES.index(plane)),
    )


def fullest_slice(numbers: np.ndarray, count: int, axis: int) -> int:
    """The slice with the largest product of the structures' areas."""
    areas = np.array(
        [np.bincount(one.ravel(), minlength=count + 1)[1:] for one in np.moveaxis(numbers, axis, 0)]
    )
    return int(np.log(areas + _ABSENT_AREA).sum(axis=1).argmax())
