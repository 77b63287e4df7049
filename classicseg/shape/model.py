"""A trained shape model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.segments import Segment
from ..registration.sampling import apply
from .appearance import Appearance
from .locate import Context
from .search import Group
from .statistics import Distribution
from .surface import Mesh, loops
from .views import PLANES


@dataclass(frozen=True, eq=False)
class Atlas:
    """Means over the training cases, on the model's grid.

    Attributes:
        to_model: From the grid's indices to the model's millimetres, which are 0 amid the structures.
        image: Grey levels, with deviation 1.
        blank: The share of cases that show nothing here, having been stripped.
        priors: For each structure, the share of cases that have it here.
    """

    to_model: np.ndarray
    image: np.ndarray
    blank: np.ndarray
    priors: np.ndarray

    def weight_for(self, scan: np.ndarray) -> np.ndarray:
        """Which grey levels count. A blank background does only if the scan has one too."""
        blank = self.blank > 0.9
        stripped = blank.any() and np.mean(scan[blank] < 0.01) > 0.4
        return np.ones_like(self.blank) if stripped else 1 - self.blank


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """Made by `train_shape_model` or `read_shape_model`. It holds means over cases, and no scan.

    Attributes:
        segments: The structures, with their training values, names and colours.
        cases: How many cases it was trained on.
        plane: "axial", "coronal" or "sagittal" for a 2D model, and None for a 3D one.
    """

    segments: tuple[Segment, ...]
    cases: int
    plane: str | None
    context: Context
    atlas: Atlas
    anchors: np.ndarray
    faces: np.ndarray
    owners: np.ndarray
    grouping: np.ndarray
    distributions: tuple[Distribution, ...]
    whole: Distribution
    appearance: Appearance
    weights: np.ndarray
    usual_scores: np.ndarray

    @property
    def variances(self) -> np.ndarray:
        """The variance of each mode of all structures together, as a share of their sum."""
        return self.whole.variances / self.whole.variances.sum()

    def surfaces(self, deviations: ArrayLike = ()) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The mean shape, moved by standard deviations along the first modes.

        For each label value: RAS points round the origin, and faces: triangles, or in 2D line segments.
        """
        amounts = np.atleast_1d(np.asarray(deviations, float))
        if (
            amounts.ndim != 1
            or len(amounts) > len(self.variances)
            or not np.isfinite(amounts).all()
        ):
            raise InputError(
                f"Give up to {len(self.variances)} finite deviations, one for each mode."
            )
        points = apply(self.atlas.to_model, self.whole.shape(amounts))
        if self.plane is not None:
            points = np.insert(points, PLANES.index(self.plane), 0, axis=1)[:, ::-1]
        parts = (np.flatnonzero(self.owners == number) for number in range(len(self.segments)))
        return {
            s.value: (points[part], submesh(self.faces, part).faces)
            for s, part in zip(self.segments, parts, strict=True)
        }

    def curves(self, number: int) -> list[np.ndarray]:
        """In 2D, the landmarks of each closed curve of one structure, in order."""
        return loops(self.faces[self.owners[self.faces[:, 0]] == number])

    @cached_property
    def groups(self) -> list[Group]:
        members = (
            np.flatnonzero(self.grouping[self.owners] == n) for n in range(len(self.distributions))
        )
        return [
            Group(part, submesh(self.faces, part), distribution, self.appearance[part])
            for part, distribution in zip(members, self.distributions, strict=True)
        ]


def submesh(faces: np.ndarray, landmarks: np.ndarray) -> Mesh:
    """The faces among some landmarks, which are in ascending order, numbered among themselves."""
    return Mesh(np.searchsorted(landmarks, faces[np.isin(faces[:, 0], landmarks)]), len(landmarks))
