"""Propagation from a drawn slice, and the combination of several such sweeps.

Lengths are in sides; see `plane`. The paper has one drawn slice, so the constants are empirical,
on the mouse cerebella.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..core.progress import Progress
from ..core.volume import Box, bounding_box, filled_slices
from ..imageops.filters import smooth
from ..imageops.planes import SliceKey, plane_of
from .appearance import Appearance
from .marks import Marks
from .plane import Plane, blurred, whole_voxels
from .stepping import step_by_patches, step_by_primitives

_CORRECTION_BLUR = 3.0  # Sides over which a crossing drawn slice corrects a sweep
# Where sweeps are combined, a voxel's own membership and its primitive's mean both vote, and a
# slight blur takes out the steps between slices.
_VOXEL_VOTE, _PRIMITIVE_VOTE = 0.8, 0.2
_COMBINED_BLUR = 0.7  # Sides
_BLUR_MARGIN = 3  # Sides; over four deviations of that blur
_LEAST_WEIGHT = 1e-12  # Guards the division where no sweep came


@dataclass(frozen=True, eq=False)
class SweepInputs:
    """What propagation runs on.

    Attributes:
        image: The filtered image, in units of the noise.
        basins: Each voxel's watershed basin.
        regions: Each basin's primitive.
        scale: Voxels per side along each axis.
        rule: How a step is made; see `SessionParameters`.
    """

    image: np.ndarray
    basins: np.ndarray
    regions: np.ndarray
    scale: np.ndarray
    rule: str

    def plane(self, key: SliceKey) -> Plane:
        primitives = self.regions[self.basins[plane_of(key)]]
        return Plane(self.image[plane_of(key)], primitives, np.delete(self.scale, key[0]))


@dataclass(frozen=True, eq=False)
class Front:
    """Where a sweep stands.

    Attributes:
        key: The slice.
        membership: The structure in it, from 0 to 1.
        growth: How that changed on the way there.
        appearance: The intensity model of the slice that the sweep began in.
        anchor: The earlier front that the next step starts from, or None for this one. Every step
            smooths the outline, so thin slices share a start until they add up to one side.
    """

    key: SliceKey
    membership: np.ndarray
    growth: np.ndarray
    appearance: Appearance
    anchor: "Front | None" = None

    @classmethod
    def at(
        cls, inputs: SweepInputs, marks: Marks, value: int, key: SliceKey, start: SliceKey
    ) -> "Front":
        """From the labels as they stand. The structure must be in the slice `start`."""
        membership = (marks.labels[plane_of(key)] == value).astype(np.float32)
        appearance = Appearance.of(inputs.plane(start), marks.labels[plane_of(start)] == value)
        return cls(key, membership, np.zeros_like(membership), appearance)

    def agreeing_with(self, inside: np.ndarray) -> "Front":
        """With the user's corrections to its slice, from which the next step then starts."""
        agrees = (self.membership > 0.5) == inside
        if agrees.all():
            return self
        return replace(self, membership=np.where(agrees, self.membership, inside), anchor=None)


@dataclass(frozen=True, eq=False)
class SweepProgress:
    """How far one structure has been stepped.

    Attributes:
        start: The slice that stepping begins from.
        ends: For each direction, +1 or -1, the last slice reached.
        fronts: The fronts at those ends, which hold the outline more finely than the labels do.
    """

    start: SliceKey
    ends: dict[int, int] = field(default_factory=dict)
    fronts: dict[int, Front] = field(default_factory=dict)

    def end(self, direction: int) -> SliceKey:
        return self.start[0], self.ends.get(direction, self.start[1])

    def last_checked(self, marks: Marks, value: int, direction: int) -> SliceKey:
        """The furthest slice reached that the user drew or corrected."""
        axis, end = self.end(direction)
        for index in range(end, self.start[1], -direction):
            key = axis, index
            own = marks.held[plane_of(key)] & (marks.labels[plane_of(key)] == value)
            if value in marks.barred:
                own |= marks.barred[value][plane_of(key)]
            if key in marks.drawn[value] or (own & ~marks.on_drawn(value, key)).any():
                return key
        return self.start


def advance(
    inputs: SweepInputs,
    marks: Marks,
    value: int,
    front: Front,
    direction: int,
    known: np.ndarray | None = None,
) -> Front | None:
    """The front one slice on, agreeing with all that the user decided there. None at the image's end.

    `known` is the structure in that slice, if it has been found in another way.
    """
    axis, index = key = front.key[0], front.key[1] + direction
    if not 0 <= index < marks.labels.shape[axis]:
        return None
    source = front.anchor or front
    membership = _predicted(inputs, source, key) if known is None else known.astype(np.float32)

    wanted = marks.held[plane_of(key)] & (marks.labels[plane_of(key)] == value)
    on_drawn, decided = marks.on_drawn(value, key), marks.decided(value, key)
    membership = _corrected(membership, wanted, on_drawn, np.delete(inputs.scale, axis))
    membership = np.where(decided, wanted, membership).astype(np.float32)

    is_edited = on_drawn.all() or (decided & ~on_drawn).any()
    is_a_side_on = abs(index - source.key[1]) >= whole_voxels(inputs.scale)[axis]
    anchor = None if is_edited or is_a_side_on else source
    return Front(key, membership, membership - source.membership, front.appearance, anchor)


def combined_membership(
    inputs: SweepInputs, marks: Marks, value: int, progress: Progress
) -> tuple[Box, np.ndarray]:
    """Sweep from every drawn slice, and weigh by the inverse square of the distance. Cropped to a box."""
    drawn = sorted(marks.drawn[value])
    starts = [key for key in drawn if (marks.labels[plane_of(key)] == value).any()]
    total = np.zeros(marks.labels.shape, np.float32)
    weights = [np.zeros(length, np.float32) for length in marks.labels.shape]
    given = marks.held & (marks.labels == value)
    for done, start in enumerate(starts):
        axis, origin = start
        first = Front.at(inputs, marks, value, start, start)
        given_slices = filled_slices(given, axis)
        for direction in (1, -1):
            for index, front in _sweep(inputs, marks, value, first, direction, given_slices):
                progress((done + (direction < 0) / 2) / len(starts), "Propagating")
                distance = abs(index - origin) / inputs.scale[axis]
                # Both directions pass the drawn slice, and each brings half of its weight.
                weight = (0.5 if index == origin else 1) / (1 + distance) ** 2
                # Beyond its end, a sweep votes that there is nothing.
                weights[axis][index] += weight
                if front is not None:
                    total[plane_of(front.key)] += weight * front.membership

    box = bounding_box(total > 0, np.ceil(_BLUR_MARGIN * inputs.scale))
    along = np.ix_(*(weight[part] for weight, part in zip(weights, box, strict=True)))
    membership = total[box] / np.maximum(along[0] + along[1] + along[2], _LEAST_WEIGHT)
    if inputs.rule == "patches" and len(starts) > 1:
        membership = _regularised(membership, inputs.regions[inputs.basins[box]], inputs.scale)
    return box, membership


def _predicted(inputs: SweepInputs, source: Front, key: SliceKey) -> np.ndarray:
    """The membership in a slice, by the image alone."""
    if not (source.membership > 0.5).any():
        return np.zeros_like(source.membership)
    planes = inputs.plane(source.key), inputs.plane(key)
    if inputs.rule == "primitives":
        return step_by_primitives(*planes, source.membership, source.appearance, source.growth)
    gap = abs(key[1] - source.key[1]) / inputs.scale[key[0]]
    return step_by_patches(*planes, source.membership, source.appearance, gap)


def _corrected(
    membership: np.ndarray, wanted: np.ndarray, on_drawn: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """Spread the errors on the lines where drawn slices cross this one to the pixels beside them."""
    errors = (wanted - membership) * on_drawn
    if not errors.any():
        return membership
    # Blurring lowers a line by sqrt(2 pi) times the deviation across it in pixels, which is made up for.
    is_row = on_drawn.all(axis=1, keepdims=True)
    across = np.where(is_row, scale[0], scale[1])
    spread = blurred(errors * across, _CORRECTION_BLUR * scale)
    return np.clip(membership + np.sqrt(2 * np.pi) * _CORRECTION_BLUR * spread, 0, 1)


def _sweep(
    inputs: SweepInputs,
    marks: Marks,
    value: int,
    first: Front,
    direction: int,
    given_slices: np.ndarray,
) -> Iterator[tuple[int, Front | None]]:
    """Each slice up to the next drawn one, with its front, which is None once the structure has ended.

    It has not ended while one of `given_slices`, in which the user labelled something, lies ahead.
    """
    axis, origin = first.key
    stop = marks.labels.shape[axis] if direction > 0 else -1
    front: Front | None = first
    for index in range(origin, stop, direction):
        if index != origin and (axis, index) in marks.drawn[value]:
            return
        yield index, front
        if front is not None:
            is_given_ahead = (direction * (given_slices - index) > 0).any()
            goes_on = is_given_ahead or (front.membership > 0.5).any()
            front = advance(inputs, marks, value, front, direction) if goes_on else None


def _regularised(membership: np.ndarray, primitives: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Let the primitives vote where the sweeps disagree, and smooth."""
    sizes = np.bincount(primitives.ravel())
    means = np.bincount(primitives.ravel(), membership.ravel()) / np.maximum(sizes, 1)
    votes = _VOXEL_VOTE * membership + _PRIMITIVE_VOTE * means[primitives]
    return smooth(votes, _COMBINED_BLUR * scale) * (primitives > 0)
