"""A trained shape model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..core.errors import InputError
from ..core.segments import Segment
from ..registration.pose import Template
from ..registration.sampling import apply, blur
from .appearance import Appearance
from .perceptron import Perceptrons
from .search import Group
from .statistics import Distribution
from .surface import Mesh, loops
from .views import PLANES

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
BLANK_LEVEL = 0.01  # Of a bright tissue's intensity; darker voxels show nothing.
_ALWAYS_BLANK = 0.9  # The fraction of cases that makes a voxel background
_STRIPPED = 0.4  # A scan that is blank in this fraction of that background is skull-stripped too.
# Chosen on the hearts, where fat, lung and stomach differ from one person to the next:
_FOCUS_SIGMA, _FOCUS_GAIN = 3.0, 8  # Full weight up to about four voxels from a structure
_FAR_WEIGHT = 0.1  # And this much further off


@dataclass(frozen=True, eq=False)
class Atlas:
    """Means over the training cases, on the model's grid.

    Attributes:
        to_model: From the grid's indices to the model's millimetres, which are 0 amid the structures.
        image: Grey levels, with deviation 1.
        blank: The fraction of cases that show nothing here, having been skull-stripped.
        priors: For each structure, the fraction of cases that have it here.
    """

    to_model: np.ndarray
    image: np.ndarray
    blank: np.ndarray
    priors: np.ndarray

    def weight_for(self, scan: np.ndarray) -> np.ndarray:
        """How far each grey level counts: most near the structures.

        A blank background counts only if the scan has one too.
        """
        blank = self.blank > _ALWAYS_BLANK
        stripped = blank.any() and np.mean(scan[blank] < BLANK_LEVEL) > _STRIPPED
        return self._focus if stripped else self._focus * (1 - self.blank)

    @cached_property
    def _focus(self) -> np.ndarray:
        near = np.minimum(_FOCUS_GAIN * blur(self.priors.sum(axis=0), _FOCUS_SIGMA), 1)
        return _FAR_WEIGHT + (1 - _FAR_WEIGHT) * near


@dataclass(frozen=True, eq=False)
class ShapeModel:
    """A point distribution model of some structures, with their appearance and an atlas.

    It is made by `train_shape_model` or `read_shape_model`, and holds means over cases, and no scan.

    Attributes:
        segments: The structures, with their training values, names and colours.
        cases: How many cases it was trained on.
        plane: "axial", "coronal" or "sagittal" for a 2D model, and None for a 3D one.

    References:
        Duta and Sonka, "Segmentation and interpretation of MR brain images: an improved active shape
        model", IEEE Transactions on Medical Imaging, 1998, sections II-C and III-A.
    """

    segments: tuple[Segment, ...]
    cases: int
    plane: str | None
    context: Template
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
    perceptrons: Perceptrons | None = None

    @property
    def variances(self) -> np.ndarray:
        """The variance of each mode of all structures together, as a fraction of their sum."""
        return self.whole.variances / self.whole.variances.sum()

    def surfaces(self, deviations: ArrayLike = ()) -> dict[int, tuple[np.ndarray, np.ndarray]]:
        """The mean shape, moved by standard deviations along the first modes.

        Args:
            deviations: How far to go along each mode, from the first. None given is the mean shape.

        Returns:
            For each label value, RAS points in mm round the origin, and faces as indices of points:
            triangles, or in 2D line segments.

        Raises:
            InputError: There are more deviations than modes, or one is not finite.

        Example:
            >>> y, x = np.mgrid[-16:16, -16:16]
            >>> disc = (np.hypot(x, 1.5 * y) < 8)[None]
            >>> scan = classicseg.Volume(20.0 + 80 * disc)
            >>> case = classicseg.TrainingCase(scan, scan.with_array(disc.astype(np.uint8)))
            >>> model = classicseg.train_shape_model([case]).model
            >>> points, faces = model.surfaces([2.0])[1]
            >>> points.shape[1], faces.shape[1]
            (3, 2)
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
