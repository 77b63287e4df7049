"""Time and memory on large images. Run as a module, it times one method on one folder's files."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import classicseg
from classicseg import Volume, read_volume, write_volume
from classicseg.core.limits import BYTES_PER_VOXEL
from Testing.benchmark.shape import trained
from Testing.benchmark.tools import row, target, whole_process
from Testing.support import scans
from Testing.support.phantoms import drawn

METHODS = {
    "brain": lambda scan, folder: classicseg.extract_brain(scan),
    "tissues": lambda scan, folder: classicseg.segment_tissues(scan),
    "structures": lambda scan, folder: classicseg.segment_structures(scan),
    "shape": lambda scan, folder: classicseg.fit_shape_model(
        scan, classicseg.read_shape_model(folder / "model.npz")
    ),
    "classes": lambda scan, folder: classicseg.find_classes(scan),
    "denoise": lambda scan, folder: classicseg.denoise(scan),
    "watershed": lambda scan, folder: classicseg.find_primitives(scan),
    "propagate": lambda scan, folder: classicseg.propagate(scan, read_volume(folder / "start.nii")),
    "grow": lambda scan, folder: classicseg.grow_regions(scan),
    "idle": lambda scan, folder: None,
}
_FINER = ("brain", "tissues", "structures", "shape")


def measured(name, path):
    _, peak = whole_process("-m", "Testing.benchmark.scaling", name, path)
    return float(path.with_suffix(".txt").read_text()), peak


def tenfold():
    """Colin27 in finer voxels for the methods of heads, and mirrored side by side for the others"""
    head = scans.head()
    shape = np.rint(np.array(head.shape) * 10 ** (1 / 3)).astype(int)
    finer = scans.regridded(head, shape)
    images = {
        "usual": head,
        "finer": finer.with_array(np.rint(finer.array).astype(np.uint8)),
        "tiled": Volume(
            np.pad(head.array, [(0, n) for n in shape - head.shape], "symmetric"), head.ijk_to_ras
        ),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name, image in images.items():
            write_volume(image, folder / f"{name}.nii")
        brain = classicseg.extract_brain(head).labels
        write_volume(brain.with_array(drawn(brain.array, [2])), folder / "start.nii")
        classicseg.write_shape_model(trained()[0], folder / "model.npz")
        idle = measured("idle", folder / "tiled.nii")[1]
        for name in [one for one in METHODS if one != "idle"]:
            small = measured(name, folder / "usual.nii")
            large = measured(name, folder / ("finer.nii" if name in _FINER else "tiled.nii"))
            each = f"{1e9 * (large[1] - idle) / shape.prod():.0f}"
            stated = BYTES_PER_VOXEL.get(name, BYTES_PER_VOXEL["watershed"])
            row(
                name,
                seconds=np.round([small[0], large[0]], 1),
                peak_GB=np.round([small[1], large[1]], 2),
                bytes_a_voxel=each,
                stated=stated,
            )
            target("  Growth in time", large[0] / small[0], at_most=12)
            target("  Growth in memory", large[1] / small[1], at_most=12)


def large_stack():
    """classes, whole process, on a confocal stack mirrored to 1024x1024x300 and stored as float32"""
    stack = read_volume(scans.DATA / "confocal" / "xyz_8bit__nuclei_autothresh.tif")
    array = np.pad(
        stack.array, [(0, n) for n in np.subtract((300, 1024, 1024), stack.shape)], "symmetric"
    ).astype(np.float32)
    rng = np.random.default_rng(0)
    for plane in array:
        plane += rng.normal(10, 2, plane.shape)
    with tempfile.TemporaryDirectory() as folder:
        write_volume(Volume(array, stack.ijk_to_ras), path := Path(folder) / "stack.nii")
        seconds, peak = whole_process(
            "-m", "classicseg", "classes", path, "-o", path.with_suffix(".nrrd")
        )
    row("classes", seconds=round(seconds), peak_GB=peak)
    target("Memory over the stack's", 1e9 * peak / array.nbytes, at_most=4)


SECTIONS = {section.__name__: section for section in (tenfold, large_stack)}

if __name__ == "__main__":
    source = Path(sys.argv[2])
    scan = read_volume(source)
    start = time.perf_counter()
    METHODS[sys.argv[1]](scan, source.parent)
    source.with_suffix(".txt").write_text(str(time.perf_counter() - start))
