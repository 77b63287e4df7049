"""What the image looks like round each landmark. Duta and Sonka, section III-A and equations 11 to 15."""

from dataclasses import dataclass

import numpy as np

from ..registration.sampling import sample
from .surface import Mesh

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_PROFILE = np.arange(
    -4.0, 5.0
)  # Model voxels along the normal; section III-A leaves the length open.
_CLIQUE_DEPTH, _CLIQUE_LENGTH = 1.5, 1.0  # Half the mask's width and length, likewise left open
_STRONG = 0.66  # Section III-A: two thirds of the cliques must respond.
_DELTAS = 64  # Border strengths tried, in place of the paper's whole grey levels
_FLAT = 0.4  # Keeps the noise of a flat profile from being blown up to an edge.
_LEAST_RESPONSE = 0.01  # Lets the profiles decide where no clique responds.


@dataclass(frozen=True, eq=False)
class Appearance:
    """For each landmark: the mean profile, the border strength delta, and whether that is very weak."""

    profiles: np.ndarray
    strengths: np.ndarray
    weak: np.ndarray

    @classmethod
    def of(cls, images: list[np.ndarray], shapes: list[np.ndarray], mesh: Mesh) -> "Appearance":
        looks = [
            (image, shape, mesh.normals(shape)) for image, shape in zip(images, shapes, strict=True)
        ]
        margins = np.array([clique_margins(*look) for look in looks])
        # The largest delta at which the cliques round a landmark give two thirds of their most.
        deltas = np.linspace(0, max(float(margins.max()), 0), _DELTAS)
        strong = np.array(
            [mesh.average @ (margins > delta).mean(axis=(0, 1)) >= _STRONG for delta in deltas]
        )
        reached = strong.sum(axis=0)
        return cls(
            np.mean([profiles_at(*look) for look in looks], axis=0),
            deltas[np.maximum(reached - 1, 0)],
            reached == 0,
        )

    def __getitem__(self, landmarks: np.ndarray) -> "Appearance":
        return Appearance(self.profiles[landmarks], self.strengths[landmarks], self.weak[landmarks])

    def terms(
        self, image: np.ndarray, points: np.ndarray, normals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each landmark's profile distance and border response, for hypotheses ``(..., n, d)``."""
        distance = np.square(profiles_at(image, points, normals) - self.profiles).sum(axis=-1)
        return distance, (clique_margins(image, points, normals) > self.strengths).mean(axis=0)


def fitness(distance: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Equation 15, over the last axis."""
    return (response.mean(axis=-1) + _LEAST_RESPONSE) / (distance.mean(axis=-1) + 1e-6) ** 2


def profiles_at(image: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """The normalised derivative along each normal."""
    levels = sample(image, points[..., None, :] + normals[..., None, :] * _PROFILE[:, None])
    slopes = levels[..., 2:] - levels[..., :-2]
    return slopes / (np.abs(slopes).sum(axis=-1, keepdims=True) + _FLAT)


def clique_margins(image: np.ndarray, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Equation 11: the response is the number of these two that exceed delta."""
    if points.shape[-1] == 2:
        along = normals[..., ::-1] * [1, -1]
    else:
        along = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=-1)])
    a, b, a_out, b_out = (
        sample(image, points + depth * normals + length * along)
        for depth in (-_CLIQUE_DEPTH, _CLIQUE_DEPTH)
        for length in (-_CLIQUE_LENGTH, _CLIQUE_LENGTH)
    )
    across = np.minimum(np.abs(a - b_out), np.abs(a_out - b))
    return np.array([across - np.abs(a - b), across - np.abs(a_out - b_out)])
