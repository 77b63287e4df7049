"""Propagation from a drawn slice, and the combination of several such sweeps."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..core.progress import Progress
from ..core.volume import Box, bounding_box, filled_slices
from ..imageops.filters import smooth
from ..imageops.planes import SliceKey, plane_of
from .marks import Marks
from .stepping import Appearance, Plane, blurred, step_by_patches, step_by_primitives

_SPREAD = 3.0  # Pixels over which a crossing drawn slice corrects a sweep


@dataclass(frozen=True, eq=False)
class Ground:
    """What propagation runs on. `regions` gives each basin's primitive; `rule` is a step's."""

    image: np.ndarray
    basins: np.ndarray
    regions: np.ndarray
    spacing: np.ndarray
    rule: str

    def plane(self, key: SliceKey) -> Plane:
        return Plane(self.image[plane_of(key)], self.regions[self.basins[plane_of(key)]])


@dataclass(frozen=True, eq=False)
class Front:
    """Where a sweep stands: the slice, the membership in it, and how that changed on the way there."""

    key: SliceKey
    membership: np.ndarray
    growth: np.ndarray
    appearance: Appearance

    @classmethod
    def at(
        cls, ground: Ground, marks: Marks, value: int, key: SliceKey, start: SliceKey
    ) -> "Front":
        """From the labels as they stand. The structure must be in the slice `start`."""
        membership = (marks.labels[plane_of(key)] == value).astype(np.float32)
        appearance = Appearance.of(
            ground.image[plane_of(start)], marks.labels[plane_of(start)] == value
        )
        return cls(key, membership, np.zeros_like(membership), appearance)

    def agreeing_with(self, inside: np.ndarray) -> "Front":
        """With the user's corrections to its slice."""
        return replace(
            self, membership=np.where((self.membership > 0.5) == inside, self.membership, inside)
        )


@dataclass(frozen=True, eq=False)
class Course:
    """How far one structure has been stepped.

    Attributes:
        start: The slice that stepping begins from.
        ends: For each direction, +1 or -1, the last slice reached.
        fronts: The fronts at those ends, which hold the outline more finely than the labels do.
    """

    start: SliceKey
    ends: dict[int, int] = field(default_factory=dict)
    fronts: dict[int, Front] = field(default_factory=dict)


def advance(ground: Ground, marks: Marks, value: int, front: Front, direction: int) -> Front | None:
    """The front one slice on, agreeing with all that the user decided there. None at the image's end."""
    axis, index = key = front.key[0], front.key[1] + direction
    if not 0 <= index < marks.labels.shape[axis]:
        return None
    membership = np.zeros_like(front.membership)
    if (front.membership > 0.5).any():
        planes = ground.plane(front.key), ground.plane(key)
        if ground.rule == "patches":
            gap = ground.spacing[axis] / np.delete(ground.spacing, axis)
            membership = step_by_patches(*planes, front.membership, front.appearance, gap)
        else:
            membership = step_by_primitives(
                *planes, front.membership, front.appearance, front.growth
            )
    wanted = marks.held[plane_of(key)] & (marks.labels[plane_of(key)] == value)
    errors = (wanted - membership) * marks.on_drawn(value, key)
    if errors.any():
        membership = np.clip(
            membership + np.sqrt(2 * np.pi) * _SPREAD * blurred(errors, _SPREAD), 0, 1
        )
    membership = np.where(marks.decided(value, key), wanted, membership).astype(np.float32)
    return Front(key, membership, membership - front.membership, front.appearance)


def combined_membership(
    ground: Ground, marks: Marks, value: int, progress: Progress
) -> tuple[Box, np.ndarray]:
    """Sweep from every drawn slice, and weigh each sweep by its nearness. Cropped to a box.

    A sweep ends with the structure, or at the next drawn slice of its axis.
    """
    drawn = marks.drawn[value]
    starts = [key for key in sorted(drawn) if (marks.labels[plane_of(key)] == value).any()]
    total = np.zeros(marks.labels.shape, np.float32)
    weights = [np.zeros(length, np.float32) for length in marks.labels.shape]
    present = marks.held & (marks.labels == value)
    for done, start in enumerate(starts):
        axis, origin = start
        first = Front.at(ground, marks, value, start, start)
        ahead = filled_slices(present, axis)
        for direction in (1, -1):
            front: Front | None = first
            for index in range(origin, total.shape[axis] if direction > 0 else -1, direction):
                if index != origin and (axis, index) in drawn:
                    break
                progress((done + (direction < 0) / 2) / len(starts), "Propagating")
                distance = abs(index - origin) * ground.spacing[axis] / ground.spacing.min()
                weight = (0.5 if index == origin else 1) / (1 + distance) ** 2
                weights[axis][index] += (
                    weight  # Beyond its end, a sweep votes that there is nothing.
                )
                if front is not None:
                    total[plane_of(front.key)] += weight * front.membership
                    alive = (front.membership > 0.5).any() or (
                        direction * (ahead - index) > 0
                    ).any()
                    front = advance(ground, marks, value, front, direction) if alive else None

    box = bounding_box(total > 0, 3)
    along = np.ix_(*(weight[part] for weight, part in zip(weights, box, strict=True)))
    membership = total[box] / np.maximum(along[0] + along[1] + along[2], 1e-12)
    if ground.rule != "patches" or len(starts) == 1:
        return box, membership
    primitives = ground.regions[ground.basins[box]]
    share = np.bincount(primitives.ravel(), membership.ravel()) / np.maximum(
        np.bincount(primitives.ravel()), 1
    )
    membership = smooth(
        0.8 * membership + 0.2 * share[primitives], 0.7 * ground.spacing.min() / ground.spacing
    )
    return box, membership * (primitives > 0)
