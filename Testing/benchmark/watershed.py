"""WatershedSeg's figures."""

from functools import partial
from itertools import count

import numpy as np
from scipy import ndimage

from classicseg import (
    Session,
    SessionParameters,
    extract_brain,
    propagate,
    read_volume,
)
from Testing.benchmark.tools import HEADS, row, seconds, target
from Testing.support import scans
from Testing.support.phantoms import dice, drawn, water_phantom
from Testing.support.scans import DATA

SAGITTAL = 2  # The array axis, in the mouse and MICCAI scans
TABLE_2 = {
    "raw": SessionParameters(denoise=False, merge_level=0),
    "filtered": SessionParameters(merge_level=0),
    "merged": SessionParameters(),
    "merged, patches": SessionParameters(rule="patches"),
    "merged, paper's rule": SessionParameters(rule="primitives"),
}


def phantoms():
    """ellipsoids with partial volume at a signal 12.5 times the noise, from one slice on each axis"""
    errors, spreads = [], []
    for seed, true in enumerate((156, 316, 459, 736)):
        image, share = water_phantom(true, seed=seed)
        results = (
            propagate(image, image.with_array(drawn(share > 0.5, [axis]))) for axis in range(3)
        )
        found = np.array([result.labels.array.sum() * image.voxel_volume for result in results])
        row(f"{true} mm3", measured=found.round(1))
        errors.append(100 * np.abs(found / true - 1).max())
        spreads.append(100 * np.ptp(found) / found.mean())
    target("Largest volume error, %", max(errors), at_most=1)
    target("Largest spread between directions, %", max(spreads), at_most=1)


def mice():
    for path in sorted(DATA.glob("mouse/*_image.nii.gz")):
        yield (
            read_volume(path),
            np.isin(read_volume(str(path).replace("_image", "_labels")).array, (8, 28)),
        )


def humans():
    for number in (1011, 1013, 1017):
        image, labels = (
            read_volume(DATA / "miccai2012" / f"{number}_{kind}.nii.gz") for kind in ("SS", "glm")
        )
        yield image, np.isin(labels.array, (38, 39, 40, 41, 71, 72, 73))


def correct_slice(session, truth, index):
    """Click in the largest wrong patch while one has 10 pixels.

    A click that does harm is undone, and still counts.
    """
    plane = truth[:, :, index]
    tried = np.zeros_like(plane)
    for clicks in count():
        found = session.labels.array[:, :, index] > 0
        patches, _ = ndimage.label((found != plane) & ~tried)
        sizes = np.bincount(patches[patches > 0], minlength=1)
        if sizes.max() < 10:
            return clicks
        patch = patches == sizes.argmax()
        pixel = np.unravel_index(
            (ndimage.gaussian_filter(patch * 1.0, 1) * patch).argmax(), patch.shape
        )
        session.click(session.labels.to_ras([*pixel, index]), axis="i", remove=bool(found[pixel]))
        if np.sum((session.labels.array[:, :, index] > 0) != plane) >= np.sum(found != plane):
            session.undo()
            tried |= patch


def figures(image, truth, parameters):
    """Dice from one and from three slices; then Dice, volume error and clicks with a simulated user."""
    session = Session.prepare(image, parameters)
    scores = []
    for axes in ([0, 1, 2], [SAGITTAL]):
        session.paint(image.with_array(drawn(truth, axes)))
        session.combine()
        scores.insert(0, dice(session.labels.array > 0, truth))
        session.undo()
        session.undo()
    session.redo()
    clicks = slices = 0
    for direction in (1, -1):
        while (index := session.step(direction)) is not None:
            clicks, slices = clicks + correct_slice(session, truth, index), slices + 1
    found = session.labels.array > 0
    primitives = session.primitives.estimates(parameters.merge_level)["primitives"]
    return (
        *scores,
        dice(found, truth),
        100 * abs(found.sum() / truth.sum() - 1),
        clicks / max(slices, 1),
        primitives,
    )


def cerebellum():
    """means over four mice and three people; the user is simulated"""
    for species, cases, settings in (
        ("mouse", mice, TABLE_2),
        ("human", humans, {"merged": SessionParameters()}),
    ):
        for name, parameters in settings.items():
            each = np.array([figures(image, truth, parameters) for image, truth in cases()])
            one, three, corrected, volume, clicks, primitives = each.mean(axis=0).tolist()
            row(
                f"{species}, {name}",
                primitives=round(primitives),
                one_slice=one,
                three=three,
                corrected=corrected,
                volume_error=f"{volume:.1f}%",
                clicks=f"{clicks:.2f}",
            )
            if (species, name) == ("mouse", "merged"):
                target("  Dice from one slice", one, at_least=0.88)
                target("  Dice from three", three, at_least=0.93)
                target("  Dice with clicks", corrected, at_least=0.95)
                target("  Largest volume error with clicks, %", each[:, 3].max(), at_most=3)
                target("  Clicks a slice", clicks, at_most=2.6)


def interaction():
    """Prepare on three 1 mm heads, and the rest on Colin27"""
    for name in HEADS:
        scan = read_volume(DATA / "heads" / f"{name}_T1.nii.gz")
        target(f"Prepare of {name}, s", seconds(partial(Session.prepare, scan)), at_most=2.5)
    head = scans.head()
    brain = extract_brain(head).labels.array > 0
    session = Session.prepare(head)
    session.paint(head.with_array(drawn(brain, [SAGITTAL])))
    target(
        "Step of a whole-brain outline, ms", 1000 * seconds(lambda: session.step(1), 9), at_most=100
    )
    points = iter(scans.WHITE_MATTER + scans.GREY_MATTER)
    target("Click, ms", 1000 * seconds(lambda: session.click(next(points), 2), 7), at_most=100)


SECTIONS = {section.__name__: section for section in (phantoms, cerebellum, interaction)}
