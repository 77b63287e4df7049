"""The robust classes: the paper's phantom and table 2, and their stability."""

import numpy as np
from scipy import ndimage

from classicseg import ClassParameters, find_classes, pick_structures, read_volume
from Testing.benchmark.tools import row, seconds, target
from Testing.support import scans
from Testing.support.hard import shaded
from Testing.support.phantoms import PAPER_LEVELS, PAPER_SLICE, dice, paper_phantom, rician
from Testing.support.scans import DATA

PUTAMEN, NUCLEI = 57, (36, 37, 55, 56, 57, 58, 59, 60, 23, 30)  # MICCAI's values


def classes():
    """the paper's phantom in five noise draws, and the confocal stacks"""
    level_errors, drift_errors, scores = [], [], []
    for seed in range(5):
        volume, truth, levels = paper_phantom(seed)
        result = find_classes(volume)
        row(
            f"phantom {seed}",
            classes=len(result.levels),
            levels=result.levels[:, PAPER_SLICE].round(1),
        )
        scores.append(
            min(dice(result.labels.array == value, truth == value) for value in range(1, 6))
        )
        if len(result.levels) == 5:
            level_errors.append(np.abs(result.levels[:, PAPER_SLICE] - PAPER_LEVELS).max())
            drift_errors.append(np.nanmax(np.abs(result.levels - levels)))
    target("Draws with five classes", len(level_errors), at_least=5)
    target("Largest level error in the paper's slice", max(level_errors, default=np.inf), at_most=1)
    row("in any slice", error=float(max(drift_errors, default=np.inf)))
    target("Lowest Dice of any object", min(scores), at_least=0.98)

    # These have no reference, so the figures describe the result and score nothing.
    for path in sorted(DATA.glob("confocal/*.tif")):
        result = find_classes(read_volume(path, channel=0))
        bright = result.labels.array == len(result.levels)
        sizes = np.bincount(ndimage.label(bright)[0].ravel())[1:]
        levels = result.levels[-1]
        row(
            path.stem,
            classes=len(result.levels),
            objects_over_30_voxels=int((sizes > 30).sum()),
            slices=f"{np.count_nonzero(bright.any(axis=(1, 2)))} of {len(bright)}",
            level=f"{np.nanmin(levels):.0f} to {np.nanmax(levels):.0f}",
        )


def table_2():
    """of MICCAI's white and grey matter, the percentage in its most common class: mean (lowest)"""
    settings = {
        "default": ClassParameters(),
        "no bias correction": ClassParameters(correct_bias=False),
        "no polish": ClassParameters(polish=False),
        "triplets, every fifth scan": ClassParameters(estimation="triplets"),
    }
    for name, parameters in settings.items():
        shares, merged = [], 0
        step = 5 if parameters.estimation == "triplets" else 1
        for path in sorted(DATA.glob("miccai2012/*_SS.nii.gz"))[::step]:
            found = find_classes(read_volume(path), parameters).labels.array
            truth = read_volume(str(path).replace("_SS.", "_classified.")).array
            white, grey = (np.bincount(found[truth == value]) for value in (3, 2))
            shares.append([100 * counts.max() / counts.sum() for counts in (white, grey)])
            merged += white.argmax() == grey.argmax()
        means, least = np.mean(shares, axis=0), np.min(shares, axis=0)
        white, grey = (f"{mean:.1f} ({low:.1f})" for mean, low in zip(means, least, strict=True))
        row(name, white=white, grey=grey, scans_with_both_in_one_class=merged)
        if name == "default":
            target("  Lowest white", least[0], at_least=92.4)
            target("  Lowest grey", least[1], at_least=84.5)


def putamen():
    """section 4.1: classes of the slice through the putamen, and the piece under a point in it"""
    for path in sorted(DATA.glob("miccai2012/*_SS.nii.gz"))[::3]:
        image, labels = read_volume(path), read_volume(str(path).replace("_SS.", "_glm.")).array
        depth = ndimage.distance_transform_cdt(labels == PUTAMEN)
        centre = np.unravel_index(depth.argmax(), depth.shape)
        axis = "kji".index(find_classes(image).axis)
        first, last = np.argwhere(depth)[:, axis].min(), np.argwhere(depth)[:, axis].max()
        parameters = ClassParameters(
            window=7,
            leftover=0.02,
            final_width=5,
            triplet=int(centre[axis]),
            first_slice=int(first),
            last_slice=int(last),
        )
        # A user's region of interest: the putamen's bounding box and 5 mm more.
        box = np.zeros(depth.shape, bool)
        box[ndimage.find_objects(ndimage.maximum_filter(labels == PUTAMEN, 11) * 1)[0]] = True
        runs = {
            "default": (None, None),
            "default in a box": (None, image.with_array(box * 1)),
            "paper's": (parameters, None),
            "paper's in a box": (parameters, image.with_array(box * 1)),
        }
        for name, (settings, mask) in runs.items():
            classes = find_classes(image, settings, mask=mask)
            picked = pick_structures(classes, [image.to_ras(centre)]).labels.array > 0
            row(
                f"{path.name[:4]}, {name}",
                classes=len(classes.levels),
                of_putamen=float(picked[depth > 0].mean()),
                in_deep_nuclei=float(np.isin(labels[picked], NUCLEI).mean()),
                Dice=dice(picked, depth > 0),
            )


def nuclei_class():
    """the brightest class against the embryo nuclei: mean (lowest) Dice, and pieces under 10 voxels"""
    settings = {
        "default": ClassParameters(),
        "no polish": ClassParameters(polish=False),
        "triplets": ClassParameters(estimation="triplets"),
    }
    for name, parameters in settings.items():
        scores, specks, counts = [], [], []
        for path in sorted(DATA.glob("nuclei/*_image.tif")):
            result = find_classes(read_volume(path), parameters)
            found = result.labels.array == len(result.levels)
            scores.append(
                dice(found, read_volume(str(path).replace("_image", "_labels")).array > 0)
            )
            specks.append(int((np.bincount(ndimage.label(found)[0].ravel())[1:] < 10).sum()))
            counts.append(len(result.levels))
        row(name, Dice=f"{np.mean(scores):.2f} ({min(scores):.2f})", specks=specks, classes=counts)


def spiked(image):
    array = image.array.astype(np.float32)
    array.ravel()[::20011] = 20 * array.max()
    return image.with_array(array)


def stable_classes():
    """the number of classes, then under each change; and the lowest Dice of a class with the clean result"""
    paths = [
        *sorted(DATA.glob("heads/*_T1.nii.gz")),
        *sorted(DATA.glob("ixi/*_T1.nii.gz"))[::3],
        *sorted(DATA.glob("miccai2012/*_SS.nii.gz"))[::5],
        *[path for path in sorted(DATA.glob("clinical/*.nii.gz")) if "mask" not in path.name][::2],
        *sorted(DATA.glob("confocal/*.tif")),
        *sorted(DATA.glob("nuclei/*_image.tif"))[::2],
    ]
    unsteady = 0
    for path in paths:
        image = read_volume(path, channel=0)
        level = np.percentile(image.array, 99) - image.array.min()
        changed = {
            "rescaled": image.with_array(image.array * np.float32(0.37) - 50),
            "spikes": spiked(image),
            "bias": shaded(image),
            "noise": image.with_array(rician(image.array - image.array.min(), 0.02 * level)),
        }
        clean = find_classes(image)
        cells = {}
        for name, other in changed.items():
            result = find_classes(other)
            values = range(1, len(clean.levels) + 1)
            least = min(dice(result.labels.array == n, clean.labels.array == n) for n in values)
            cells[name] = f"{len(result.levels)} {least:.2f}"
            unsteady += len(result.levels) != len(clean.levels)
        row(path.name[:26], classes=len(clean.levels), **cells)
    target(f"Changes that alter the number, of {4 * len(paths)}", unsteady, at_most=0)


def classes_time():
    """the call alone, on Colin27"""
    for estimation in ("auto", "triplets"):
        parameters = ClassParameters(estimation=estimation)
        row(
            estimation,
            seconds=seconds(lambda chosen=parameters: find_classes(scans.head(), chosen)),
        )


SECTIONS = {
    section.__name__: section
    for section in (classes, table_2, putamen, nuclei_class, stable_classes, classes_time)
}
