"""Landmarks all over a structure: closed curves in 2D, and triangle surfaces in 3D."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ..registration.sampling import blur, lattice, sample, sample_vectors

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_SIGMA = 0.6  # Voxels; takes the steps of the grid out of the surface.
_RELAXATIONS = 6  # Rounds of smoothing the net and moving it back to the level
_SMOOTHING = 0.3  # How far a point moves towards the mean of its neighbours in a round
_FLAT = 0.01  # A squared slope under which a point hardly moves
_LONGEST_MOVE = 0.5  # Voxels in a round, so that a thin part's two sides do not cross


@dataclass(frozen=True, eq=False)
class Mesh:
    """How landmarks hang together. `faces` has two of them a row in 2D, and three in 3D."""

    faces: np.ndarray
    count: int

    def normals(self, points: np.ndarray) -> np.ndarray:
        """Outward, for points ``(count, d)``."""
        sides = points[self.faces[:, 1:]] - points[self.faces[:, :1]]
        across = (
            sides[:, 0, ::-1] * [1, -1]
            if points.shape[1] == 2
            else np.cross(sides[:, 0], sides[:, 1])
        )
        total = self._touching @ across
        total = self.average @ total if points.shape[1] == 3 else total
        return total / (np.linalg.norm(total, axis=1, keepdims=True) + 1e-12)

    @cached_property
    def average(self) -> scipy.sparse.csr_array:
        """Takes the mean over each landmark and its neighbours."""
        return _mean_over(self._touching @ self._touching.T)

    @cached_property
    def patches(self) -> scipy.sparse.csr_array:
        """Likewise, two steps out: five landmarks on a curve."""
        return _mean_over(self.average @ self.average)

    @cached_property
    def _touching(self) -> scipy.sparse.csr_array:
        faces = np.repeat(np.arange(len(self.faces)), self.faces.shape[1])
        return scipy.sparse.csr_array(
            (np.ones(len(faces)), (self.faces.ravel(), faces)), (self.count, len(self.faces))
        )


def _mean_over(links: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    links = (links > 0).astype(float)
    return scipy.sparse.csr_array(links.multiply(1 / links.sum(axis=1)[:, None]))


def boundary(fraction: np.ndarray, level: float, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Points about `step` voxels apart where `fraction` crosses `level`, and their faces: a surface net."""
    dimensions = fraction.ndim
    shape = tuple(int(length / step) + 1 for length in fraction.shape)
    inside = np.pad(sample(fraction, lattice(shape) * np.float32(step)) > level, 1)
    ring = np.array([(0,), (-1,)] if dimensions == 2 else [(0, 0), (-1, 0), (-1, -1), (0, -1)])
    rings = []
    for axis in range(dimensions):
        change = np.diff(inside.astype(np.int8), axis=axis)
        edges = np.argwhere(change)
        around = np.zeros((len(ring), dimensions), int)
        around[:, [(axis + n) % dimensions for n in range(1, dimensions)]] = ring
        cells = (edges[:, None] + around) @ np.array(inside.strides)
        backwards = (change[tuple(edges.T)] > 0) ^ (dimensions == 2 and axis == 0)
        rings.append(np.where(backwards[:, None], cells[:, ::-1], cells))
    cells, faces = np.unique(np.concatenate(rings), return_inverse=True)
    faces = faces.reshape(-1, len(ring))
    faces = faces if dimensions == 2 else np.concatenate([faces[:, :3], faces[:, [0, 2, 3]]])
    points = (np.transpose(np.unravel_index(cells, inside.shape)) - 0.5) * step

    soft = blur(fraction, _SIGMA)
    slopes, mesh = np.array(np.gradient(soft)), Mesh(faces, len(points))
    for _ in range(_RELAXATIONS):
        points += _SMOOTHING * (mesh.average @ points - points)
        slope = sample_vectors(slopes, points)
        move = (
            slope
            * ((level - sample(soft, points)) / (np.square(slope).sum(axis=1) + _FLAT))[:, None]
        )
        points += move.clip(-_LONGEST_MOVE, _LONGEST_MOVE)
    return points, faces


def loops(faces: np.ndarray) -> list[np.ndarray]:
    """The landmarks of each closed curve of a 2D mesh, in order."""
    following: dict[int, list[int]] = {}
    for start, end in faces.tolist():
        following.setdefault(start, []).append(end)
    found = []
    for first in list(following):
        loop, point = [], first
        while following[point]:
            loop.append(point)
            point = following[point].pop()
        if loop:
            found.append(np.array(loop))
    return found
