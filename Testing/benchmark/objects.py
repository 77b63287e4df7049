"""Objects: drawn nuclei and phantoms, beside scikit-image's usual recipe."""

import time
import tracemalloc
from contextlib import nullcontext
from functools import cache
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
from scipy import ndimage

from classicseg import ObjectParameters, Volume, find_objects, read_volume
from classicseg.objects import detection, merging, outlines
from Testing.benchmark.tools import row, target
from Testing.objects.nuclei import KINDS, nuclei, scores
from Testing.support.scans import DATA

CROWDS = {
    "crowded": {"count": 400, "shape": (24, 70, 70), "apart": 1.6, "dimmest": 0.7},
    "crowded slice": {"count": 900, "shape": (1, 200, 200), "apart": 1.7, "dimmest": 0.8},
}


@cache
def embryos():
    return {
        path.name.removesuffix("_image.tif"): (
            read_volume(path),
            read_volume(path.with_name(path.name.replace("image", "labels"))).array,
        )
        for path in sorted((DATA / "nuclei").glob("*_image.tif"))
    }


def ours(image, parameters=None):
    return find_objects(image, parameters).labels.array


def recipe(image):
    """Gaussian, Otsu, and the watershed of the distance map from its peaks."""
    from skimage import feature, filters, segmentation

    spacing = image.spacing / image.spacing.min()
    calm = filters.gaussian(image.array.astype(np.float32), 2 / spacing)
    mask = calm > filters.threshold_otsu(calm)
    distance = ndimage.distance_transform_edt(mask, spacing)
    peaks = feature.peak_local_max(distance, min_distance=5, exclude_border=False)
    markers = np.zeros(mask.shape, np.int32)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    return segmentation.watershed(-distance, markers, mask=mask)


def timed(method, image):
    """The labels, and the least CPU seconds of three runs."""
    times = []
    for _ in range(3):
        start = time.process_time()
        labels = method(image)
        times.append(time.process_time() - start)
    return labels, min(times)


def accuracy():
    """Dice, F1 and CPU time on drawn nuclei. The constants were chosen on emb1; emb2 is held out."""
    methods = {"ClassicSeg": ours}
    if find_spec("skimage"):
        methods["scikit-image"] = recipe
    else:
        row("scikit-image", not_measured="install the peers extra")
    for title, method in methods.items():
        figures = {}
        for name, (image, truth) in embryos().items():
            labels, seconds = timed(method, image)
            dice, f1, _ = figures[name] = *scores(labels, truth), seconds
            counts = f"{labels.max()} of {len(np.unique(truth)) - 1}"
            row(f"{title} {name}", dice=dice, F1=f1, found=counts, CPU_s=seconds)
        for group in ("emb1", "emb2", "emb"):
            own = [one for name, one in figures.items() if name.startswith(group)]
            dice, f1, seconds = np.mean(own, axis=0).tolist()
            row(f"{title} {group}*", dice=dice, F1=f1, CPU_s=seconds)
        if method is ours:
            target("Dice", dice, at_least=0.80)
            target("F1", f1, at_least=0.82)


def phantoms():
    """Phantoms of each kind, in three draws of each; the confocal stacks."""
    for name, options in (KINDS | CROWDS).items():
        draws = [nuclei(**options, seed=seed) for seed in (11, 12, 13)]
        dice, f1 = np.transpose([scores(ours(image), truth) for image, truth in draws])
        row(name, dice=dice.mean(), F1=f1.mean(), worst_F1=f1.min())
    for path in sorted((DATA / "confocal").glob("*.tif")):
        result = find_objects(read_volume(path, channel=0 if "xyzc" in path.name else None))
        row(path.stem, objects=len(result.objects), diameter_um=1e3 * result.diameter)


def steps():
    """Mean Dice and F1 on the eight embryo stacks, with each step left out."""
    changes = {
        "nothing": (nullcontext(), None),
        "splitting": (nullcontext(), ObjectParameters(split=False)),
        "joining pieces": (patch.object(merging, "_MOST_COST", -np.inf), None),
        "dropping debris": (nullcontext(), ObjectParameters(least_volume=0)),
        "dropping stray light": (patch.object(detection, "_HALO", 0), None),
        "following gentle slopes": (nullcontext(), ObjectParameters(threshold=0.5)),
        "cutting sharp edges": (patch.object(outlines, "_EDGE", 0), None),
        "the noise floor": (patch.object(outlines, "_NOISE_FLOOR", 0), None),
        "smoothing outlines": (patch.object(outlines, "_ROUNDING", 0), None),
    }
    for name, (change, parameters) in changes.items():
        with change:
            figures = [
                scores(ours(image, parameters), truth) for image, truth in embryos().values()
            ]
        dice, f1 = np.mean(figures, axis=0).tolist()
        row(name, dice=dice, F1=f1)


def growth():
    """CPU time and peak memory at ten times the voxels: more nuclei, and the same ones sampled finer."""
    small = nuclei(100, (32, 160, 160))[0]
    finer = 10 ** (1 / 3)
    larger = {
        "more nuclei": Volume(np.tile(small.array, (1, 2, 5)), small.ijk_to_ras),
        "finer voxels": nuclei(100, (69, 345, 344), np.divide((2, 1, 1), finer))[0],
    }

    def costs(name, image):
        labels, seconds = timed(ours, image)
        tracemalloc.start()
        ours(image)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        size = image.array.size
        row(name, voxels=size, objects=labels.max(), CPU_s=seconds, bytes_a_voxel=peak / size)
        return np.array([seconds, peak])

    first = costs("small", small)
    for name, image in larger.items():
        for what, ratio in zip(("Time", "Memory"), costs(name, image) / first, strict=True):
            target(f"{what} with {name}", ratio, at_most=12)


SECTIONS = {
    "objects": accuracy,
    "object_phantoms": phantoms,
    "object_steps": steps,
    "object_growth": growth,
}
