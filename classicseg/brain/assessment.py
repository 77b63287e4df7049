"""What the fitted atlas says of a scan: its contrast, whether it is MR, and whether the fit holds."""

import numpy as np

from ..core.errors import InputError
from ..imageops.morphology import erode, fill_holes
from ..registration.sampling import sample_each
from .prepare import COARSE

NO_BRAIN = (
    "Nothing in the image has the anatomy of a human brain. It may be a phantom, a CT, an angiogram "
    "or another part of the body. If it is MR of a head, check its voxel size."
)

LEAST_QUALITY = 0.3
"""Below this, the atlas's fit is not used. See `atlas.search` for what right and wrong fits score."""
_GOOD_QUALITY = 0.43

# Measured on the benchmark's heads. CSF over grey matter is 2.2 to 4.5 in T2, and 1.1 in PD. Where
# white is barely brighter than grey, CSF has 0.4 of its level or more in T1, and 0.15 in FLAIR.
_T2_CSF = 1.5
_FAINT_CONTRAST, _NULLED_CSF = 1.12, 0.25

_TISSUE, _UNDER_SKULL = 0.35, 25.0  # A level with bright tissue at 1, and mm from the skin
_UNIFORM = 0.04  # The interquartile range over the median. CT has 0.015, and MR 0.08 or more.

_RAY = np.arange(-5, 6, dtype=np.float32)  # mm from the envelope
_GAP = 0.8  # Of the darker tissue
_LEAST_GAPS = 0.6  # MR heads have a dark gap on 0.72 of the rays or more, even in 6.5 mm slices.
_BRIGHT_BONE = 1.3  # Of the brighter tissue. In CT, bone has twice the brain's level over air.
_MOST_BRIGHT = 0.6
_SATURATED = 0.97


def contrast_of(csf: float, grey: float, white: float) -> str:
    """A diffusion scan's b0 is "T2", and T1 with gadolinium is "T1"."""
    if csf > min(grey, white):
        return "T2" if csf > _T2_CSF * grey else "PD"
    is_nulled = white < _FAINT_CONTRAST * grey and csf < _NULLED_CSF * white
    return "FLAIR" if is_nulled or grey > _FAINT_CONTRAST**0.25 * white else "T1"


def check_quality(quality: float) -> tuple[str, ...]:
    if quality >= _GOOD_QUALITY:
        return ()
    return (
        f"The atlas fits poorly (quality {quality:.2f}; most scans reach 0.5 to 0.85), so the "
        "result may be wrong. Look at it. For an animal's T1 scan, set the algorithm to mangin.",
    )


def check_not_uniform(coarse: np.ndarray) -> None:
    """Refuse a body of one grey level by name. Beside air, a brain in CT is as uniform as water."""
    inside = coarse[erode(fill_holes(coarse > _TISSUE), _UNDER_SKULL, COARSE)]
    if inside.size and np.ptp(np.percentile(inside, [25, 75])) < _UNIFORM * np.median(inside):
        raise InputError(
            "The inside of the object has one grey level, as in CT or a phantom. "
            "This method needs an MR scan of a head."
        )


def check_skull(
    raw: np.ndarray, image: np.ndarray, spacing: np.ndarray, depth: np.ndarray, grey: float
) -> tuple[str, ...]:
    """In every MR contrast a dark layer lies round the brain. Refuse CT, where it is bright.

    Args:
        raw: The scan before bias correction.
        image: After it, with white matter at 1.
        spacing: Of both, mm.
        depth: The signed distance to the envelope, on a coarse grid over the same box.
        grey: The level of grey matter in `image`.
    """
    scale = np.divide(image.shape, depth.shape).astype(np.float32)
    on_surface = np.abs(depth) < (scale * spacing).min() / 2
    normals = np.stack([one[on_surface] for one in np.gradient(depth)], axis=-1)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True) + 1e-6
    starts = (np.argwhere(on_surface).astype(np.float32) + 0.5) * scale - 0.5
    rays = starts[:, None] + normals[:, None] * (_RAY[:, None] / spacing).astype(np.float32)
    levels, raw_levels = sample_each([image, raw], rays)
    if not levels.size:
        return ()
    gaps = np.mean(levels.min(axis=1) < _GAP * min(grey, 1))
    bright = np.mean(levels.max(axis=1) > _BRIGHT_BONE * max(grey, 1))
    saturated = np.mean(raw_levels.max(axis=1) > _SATURATED * raw.max())
    if bright > _MOST_BRIGHT and (gaps < _LEAST_GAPS or saturated > _MOST_BRIGHT):
        raise InputError(
            "The skull is brighter than the brain, as in CT. This method needs an MR scan."
        )
    if gaps < _LEAST_GAPS:
        return ("No skull is seen round much of the mask, so it may be wrong. Look at it.",)
    return ()
