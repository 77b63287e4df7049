"""Bringing whole-head label maps into one space, by registering each to their running mean."""

from collections.abc import Sequence

import numpy as np
import scipy

from ..core.errors import InputError
from ..core.progress import Progress
from ..core.volume import Orientation, Volume, bounding_box
from ..imageops.filters import smooth
from ..imageops.labels import as_labels
from ..imageops.morphology import dilate, largest_component
from ..imageops.resample import resize
from ..registration.cosine import Deformation, Elasticity, field_of, inverse_of
from ..registration.mixture import affine_step, mixed, moved
from ..registration.sampling import affine, apply, grid_under
from .space import (
    BRAIN_CENTRE,
    EXTENT,
    NAMES,
    ROUGH_VOXEL,
    VOXEL,
    class_indices,
    grid_shape,
    index_to_mm,
)

UNSEEN = len(NAMES)
"""The class of what lies below a map's field of view."""

# Empirical: chosen for the overlap of the twenty training maps with their mean. Lengths are in mm.
_AFFINE_BLURS, _AFFINE_STEPS, _AFFINE_REACH = (5.0, 3.0, 2.0), 8, 14.0
_STAGES = (  # Blur, voxel size, steps and prior
    (3.0, ROUGH_VOXEL, 6, Elasticity(24, 0.25, 2, gain=0.55, damping=3e-3)),
    (2.0, ROUGH_VOXEL, 6, Elasticity(20, 0.15, 2, gain=0.55, damping=3e-3)),
    (1.4, VOXEL, 4, Elasticity(14, 0.12, 2, gain=0.55, damping=3e-3)),
    (1.0, VOXEL, 4, Elasticity(12, 0.10, 2, gain=0.55, damping=3e-3)),
)
_REACH = 22.0  # From the cranial cavity: the skull and the scalp
_FLOOR = 0.004  # Bounds the pull of a voxel whose class is nowhere near
_INVERSE_VOXEL = 3.0
_MARGIN = 3  # Voxels of air kept round a head, and of a cut neck that are not trusted
_ONE_HOT = np.eye(len(NAMES), dtype=np.float32)


class Member:
    """One map as indices into `NAMES`, and what takes it to the atlas's space."""

    def __init__(self, volume: Volume, name: str) -> None:
        orientation = Orientation.of(volume)
        classes = class_indices(orientation.apply(as_labels(volume.array, name)))
        if not all((classes == NAMES.index(one)).any() for one in ("bone", "cerebral cortex")):
            raise InputError(f"{name} is not a whole-head label map: it lacks bone or cortex.")
        classes *= largest_component(classes > 0)
        self.classes = np.pad(
            classes[bounding_box(classes > 0)], [(0, _MARGIN), *[(_MARGIN,) * 2] * 2]
        )
        self.classes[:_MARGIN] = UNSEEN
        self.to_mm = index_to_mm(orientation.spacing(volume))
        cortex = apply(self.to_mm, np.argwhere(self.classes == NAMES.index("cerebral cortex")))
        self.pose = affine(np.eye(3), BRAIN_CENTRE - cortex.mean(axis=0))
        self.coefficients: np.ndarray | None = None
        self.back: np.ndarray | None = None

    def on_grid(self, voxel: float, deformed: bool = True) -> np.ndarray:
        """Its classes in the atlas's box."""
        places = grid_under(index_to_mm(voxel), grid_shape(voxel))
        if deformed and self.back is not None:
            places += np.stack([resize(part, places.shape[:3]) for part in self.back], axis=-1)
        index = np.rint(apply(np.linalg.inv(self.pose @ self.to_mm), places)).astype(np.int32)
        flat = np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), self.classes.shape, "clip")
        return self.classes.take(flat)


def aligned(members: Sequence[Member], progress: Progress) -> list[np.ndarray]:
    """Each map's classes in the common space, at 1 mm."""
    rounds = len(_AFFINE_BLURS) + len(_STAGES)
    for done, blur in enumerate(_AFFINE_BLURS):
        progress(done / rounds, "Aligning the maps")
        _align_affinely(members, _mean(members, blur))
    for done, (blur, voxel, steps, elasticity) in enumerate(_STAGES, len(_AFFINE_BLURS)):
        progress(done / rounds, "Deforming the maps")
        _deform(members, _mean(members, blur), voxel, steps, elasticity)
    return [member.on_grid(1) for member in members]


def frequencies(maps: Sequence[np.ndarray], voxel: float) -> np.ndarray:
    """How often each class is at each place, among the maps that show it and their mirror images."""
    counts = np.zeros((UNSEEN + 1, maps[0].size), np.uint16)
    for classes in maps:
        counts[classes.ravel(), np.arange(classes.size)] += 1
    mean = np.array(
        [resize(one.reshape(maps[0].shape), grid_shape(voxel)) for one in counts[:UNSEEN]]
    )
    mean += mean[..., ::-1]
    mean[0] += 1e-3  # What no map shows is air.
    return mean / mean.sum(axis=0)


def _mean(members: Sequence[Member], blur: float) -> np.ndarray:
    mean = frequencies([member.on_grid(VOXEL) for member in members], VOXEL)
    return np.stack([smooth(one, blur / VOXEL) for one in mean], axis=-1) + np.float32(_FLOOR)


def _near_brain(mean: np.ndarray, reach: float, voxel: float) -> np.ndarray:
    inside = mean[..., NAMES.index("csf") :].sum(axis=-1) - mean[..., NAMES.index("spinal cord")]
    return dilate(resize(inside, grid_shape(voxel)) > 0.5, reach, voxel)


def _align_affinely(members: Sequence[Member], mean: np.ndarray) -> None:
    near = _near_brain(mean, _AFFINE_REACH, ROUGH_VOXEL)
    for member in members:
        classes = member.on_grid(ROUGH_VOXEL)
        used = near & (classes != UNSEEN)
        points, evidence = (
            moved(index_to_mm(ROUGH_VOXEL), np.argwhere(used).T),
            _ONE_HOT[classes[used]],
        )
        change = np.eye(4)
        for _ in range(_AFFINE_STEPS):
            places = moved(change, points.astype(np.float32))
            likelihood, gradient = mixed(mean, VOXEL, places, evidence)
            change = affine_step(change, places, gradient / likelihood)
        member.pose = change @ member.pose
    # The atlas keeps the maps' mean size and pitch, and its plane of symmetry.
    drift = np.mean([scipy.linalg.logm(member.pose[:3, :3]).real for member in members], axis=0)
    drift[2, :2] = drift[:2, 2] = 0
    undo = scipy.linalg.expm(-drift)
    for member in members:
        member.pose = affine(undo, EXTENT / 2 - undo @ EXTENT / 2) @ member.pose


def _deform(
    members: Sequence[Member], mean: np.ndarray, voxel: float, steps: int, elasticity: Elasticity
) -> None:
    near, sparseness = _near_brain(mean, _REACH, voxel), 2 if voxel == VOXEL else 1
    near &= np.indices(near.shape).sum(axis=0) % sparseness == 0
    inverses = []
    for member in members:
        classes = member.on_grid(voxel, deformed=False)
        used = near & (classes != UNSEEN)
        field = Deformation(used, voxel, elasticity, member.coefficients, sparseness)
        for _ in range(steps):
            places = field.points + field.displacements()
            likelihood, gradient = mixed(mean, VOXEL, places, _ONE_HOT[classes[used]])
            field.step(gradient / likelihood)
        member.coefficients = field.coefficients
        forward = field_of(field.coefficients, grid_shape(_INVERSE_VOXEL))
        inverses.append(inverse_of(forward, _INVERSE_VOXEL))
    # Likewise, it keeps their mean shape.
    drift = np.mean(inverses, axis=0)
    drift = (drift + drift[..., ::-1] * np.array([1, 1, -1], np.float32)[:, None, None, None]) / 2
    for member, back in zip(members, inverses, strict=True):
        member.back = back - drift
