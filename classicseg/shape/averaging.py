"""The atlas as a mean over the training cases, and as it would be without one of them."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from ..registration.fields import warped, warped_fractions
from ..registration.intensities import match_intensities
from ..registration.sampling import Image, affine, blur, sample, voxels_under
from .cases import PreparedCase
from .model import BLANK_LEVEL, Atlas

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
FEW_CASES = 3  # Fewer give one mode at most, and no mean worth the name when one is left out.
_FEW_IMAGE_SIGMA, _FEW_PRIOR_SIGMA = 1.0, 0.7  # Voxels; stand in for averaging over many cases.
_LEAST_PRIOR = 0.004  # Fainter tails are dropped, which keeps each structure's box small.


@dataclass(frozen=True, eq=False)
class Average:
    """An atlas with what went into it: each case's image and label fractions, deformed to the mean."""

    atlas: Atlas
    images: list[np.ndarray]
    fractions: list[np.ndarray]

    @classmethod
    def of(
        cls,
        to_model: np.ndarray,
        scans: list[np.ndarray],
        fractions: list[np.ndarray],
        fields: list[np.ndarray],
    ) -> "Average":
        """From the cases on the model's grid, and the fields that lead from their mean to each."""
        # The atlas lies where the landmarks are on average, which the mean of the cases only nearly does.
        drift = np.mean(fields, axis=0)
        fields = [np.array([warped(part, -drift) for part in field - drift]) for field in fields]
        fractions = list(map(warped_fractions, fractions, fields))
        scans = list(map(warped, scans, fields))
        blank = np.array([scan < BLANK_LEVEL for scan in scans], np.float32).mean(axis=0)
        rough = np.mean([standardised(scan) for scan in scans], axis=0)
        levels = (match_intensities(scan, rough, np.ones_like(rough)) for scan in scans)
        images = [gain * scan + offset for scan, (gain, offset) in zip(scans, levels, strict=True)]
        image = np.mean(images, axis=0)
        priors = sum(fractions, np.zeros_like(fractions[0])) / len(scans)
        if len(scans) < FEW_CASES:
            # The mean of so few would be a picture of someone, and too sure of its detail.
            image = blur(image, _FEW_IMAGE_SIGMA)
            priors = blur(priors, _FEW_PRIOR_SIGMA, image.ndim)
        atlas = Atlas(to_model, standardised(image), blank, priors * (priors > _LEAST_PRIOR))
        return cls(atlas, images, fractions)

    def without(self, case: int) -> Atlas:
        """The atlas of the other cases, which meets this one as it will a new scan."""
        count, whole = len(self.images), self.atlas.priors
        image = np.mean(self.images[:case] + self.images[case + 1 :], axis=0)
        priors = np.maximum(count * whole - self.fractions[case], 0) / (count - 1)
        for prior, fallback in zip(priors, whole, strict=True):
            if not prior.any():
                prior[:] = fallback
        return replace(self.atlas, image=standardised(image), priors=priors)


def label_fractions(example: PreparedCase, grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each structure's fraction of every voxel of the model's grid."""
    boxes = scipy.ndimage.find_objects(example.numbers)
    fractions = np.zeros((len(boxes), *shape), np.float32)
    for number, box in enumerate(boxes, 1):
        inside = np.pad(example.numbers[box] == number, 2).astype(np.float32)
        corner = np.array([part.start - 2 for part in box])
        to_mm = example.scan.to_mm @ affine(np.eye(len(box)), corner)
        voxels, points = voxels_under(Image(fractions[0], grid), to_mm, inside.shape)
        fractions[number - 1][voxels] = sample(inside, points)
    return fractions


def standardised(image: np.ndarray) -> np.ndarray:
    """With mean 0 and standard deviation 1."""
    return (image - image.mean()) / (image.std() + 1e-9)
