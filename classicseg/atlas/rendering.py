"""Simulated scans from whole-head label maps, for training and for tests."""

import numpy as np

from ..core.volume import Orientation, Volume, bounding_box, shifted
from ..imageops.filters import smooth
from ..imageops.labels import as_labels
from ..imageops.morphology import largest_component
from .space import NAMES, VENTRICLES, class_indices

CONTRASTS = ("T1", "T2", "FLAIR", "PD", "CT")
# Rough levels in each of those, in the order that scans show; CT is in Hounsfield units.
_CSF, _GREY, _WHITE = (25, 250, 12, 125, 8), (70, 105, 110, 115, 40), (100, 72, 88, 95, 28)
_LEVELS = {
    "air": (0, 0, 0, 0, -1000),
    "skin": (90, 70, 70, 100, 20),
    "soft tissue": (75, 50, 55, 85, 30),
    "bone": (12, 10, 8, 15, 1200),
    "marrow": (120, 90, 70, 110, 600),
    "eye": (25, 240, 15, 120, 10),
    "vein": (50, 40, 30, 60, 50),
    **dict.fromkeys(("csf", *VENTRICLES), _CSF),
    "choroid plexus": (50, 150, 90, 115, 35),
    **dict.fromkeys(("cerebral white matter", "cerebellar white matter"), _WHITE),
    **dict.fromkeys(("brain stem", "spinal cord", "ventral diencephalon"), (94, 78, 90, 98, 30)),
    "thalamus": (86, 86, 98, 106, 35),
    "putamen": (80, 90, 100, 112, 38),
    "pallidum": (95, 60, 75, 95, 35),
}
_AIR_MARGIN = 8  # Voxels
_BLUR = 0.6  # mm
_NOISE, _BIAS = 3.0, 0.2  # As in a research scan


def classes_of(label_map: Volume) -> Volume:
    """As indices into the atlas's names, in the standard axis order, cropped to the head."""
    orientation = Orientation.of(label_map)
    classes = class_indices(orientation.apply(as_labels(label_map.array, "The map")))
    classes *= largest_component(classes > 0)
    box = bounding_box(classes > 0, (0, _AIR_MARGIN, _AIR_MARGIN))
    matrix = shifted(
        orientation.index_to_ras(label_map)[:, [2, 1, 0, 3]], (s.start for s in box[::-1])
    )
    return Volume(np.pad(classes[box], ((0, _AIR_MARGIN), (0, 0), (0, 0))), matrix)


def rendered(classes: Volume, contrast: str, seed: int) -> Volume:
    """With partial volume and noise, and in MR a bias field."""
    rng, column = np.random.default_rng(seed), CONTRASTS.index(contrast)
    levels = np.array([_LEVELS.get(name, _GREY)[column] for name in NAMES], np.float32)
    clean = smooth(levels[classes.array], _BLUR / classes.spacing)
    noise = _NOISE * rng.standard_normal((2, *clean.shape), np.float32)
    if contrast == "CT":
        return classes.with_array(clean + noise[0])
    axes = np.ix_(*(np.linspace(-1, 1, length) for length in clean.shape))
    phase = sum(along * slope for along, slope in zip(axes, rng.normal(size=3), strict=True))
    signal = clean * (1 + _BIAS * np.sin(phase))
    return classes.with_array(np.hypot(signal + noise[0], noise[1]).astype(np.float32))
