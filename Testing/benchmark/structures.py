"""The built-in model of brain structures."""

import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from classicseg import measure_volumes, read_volume, segment_structures
from classicseg.structures import deep, segment
from classicseg.structures.model import structure_model
from classicseg.structures.names import VALUES
from classicseg.tissues import priors
from Testing.benchmark.tools import HEADS, row, target, whole_process
from Testing.support import heads
from Testing.support.phantoms import dice
from Testing.support.scans import DATA

NINE = {  # MICCAI's and DLMUSE's values, left and right
    "lateral ventricle": (52, 51),
    "thalamus": (60, 59),
    "caudate": (37, 36),
    "putamen": (58, 57),
    "pallidum": (56, 55),
    "hippocampus": (48, 47),
    "amygdala": (32, 31),
    "accumbens": (30, 23),
    "brain stem": (35, 35),
}
LAST_SEVEN = ("1011", "1012", "1013", "1014", "1015", "1017", "1036")


def overlaps(image, truth):
    """For each of the nine, the mean Dice of its two sides."""
    result = segment_structures(image)
    found = result.labels.array
    scores = [
        np.mean(
            [dice(found == a, truth.array == b) for a, b in zip(VALUES[name], pair, strict=True)]
        )
        for name, pair in NINE.items()
    ]
    ventricles = np.isin(truth.array, NINE["lateral ventricle"]).sum() * truth.voxel_volume / 1000
    return scores, ventricles, result


def miccai():
    return [
        (path, str(path).replace("_SS", "_glm")) for path in sorted(DATA.glob("miccai2012/*_SS*"))
    ]


def structures():
    """nine structures against manual labels (MICCAI 2012), and on raw IXI heads (model-labelled)"""
    ixi = [(p, str(p).replace("_T1.", "_T1_DLMUSE.")) for p in sorted(DATA.glob("ixi/*_T1.nii.gz"))]
    for title, cases, least in (("MICCAI", miccai(), 0.81), ("IXI", ixi, 0.77)):
        table = {}
        for path, reference in cases:
            table[path.name], ventricles, result = overlaps(
                read_volume(path), read_volume(reference)
            )
            own = table[path.name]
            row(
                path.name[:6],
                mean=np.mean(own),
                ventricle=own[0],
                of_mL=round(ventricles),
                doubtful=result.doubtful,
            )
        scores = np.array(list(table.values()))
        for name, column in zip(NINE, scores.T, strict=True):
            row(name, mean=column.mean(), lowest=column.min())
        target(f"{title}: mean Dice", scores.mean(), at_least=least)
        target(f"{title}: lowest scan", scores.mean(axis=1).min(), at_least=0.76)
        if title == "MICCAI":
            row(
                "the last seven",
                mean=np.mean([v for k, v in table.items() if k[:4] in LAST_SEVEN]),
            )


def huge_ventricles():
    """three MICCAI scans whose ventricles were stretched"""
    for path, reference in [
        case for case in miccai() if case[0].name[:4] in ("1011", "1013", "1036")
    ]:
        image, truth = heads.with_huge_ventricles(
            read_volume(path), read_volume(reference), (51, 52)
        )
        scores, ventricles, _ = overlaps(image, truth)
        row(path.name[:4], mean=np.mean(scores), ventricle=scores[0], of_mL=round(ventricles))


def structure_steps():
    """each step left out, on the last seven MICCAI scans"""
    model = structure_model()
    unweighted = replace(model, weights=np.ones_like(model.weights))
    variants = {
        "no finer deformation": (priors, "fit_interior", lambda fit: fit),
        "no grey levels of nuclei": (
            deep,
            "_likelihood",
            lambda x, means, _: np.ones((len(x), len(means)), "f4"),
        ),
        "no volume weights": (segment, "structure_model", lambda: unweighted),
    }
    for name, change in variants.items():
        with patch.object(*change):
            scores = [
                overlaps(*map(read_volume, case))[0]
                for case in miccai()
                if case[0].name[:4] in LAST_SEVEN
            ]
        row(name, mean=np.mean(scores), lowest=np.mean(scores, axis=1).min())


def volumes(image):
    """Of the nine, with both sides together."""
    found = {one.label: one.volume_ml for one in measure_volumes(segment_structures(image))}
    return np.array([sum(found[value] for value in set(VALUES[name])) for name in NINE])


def rescanned(image, seed):
    """Turned by 5 degrees, resampled, and with noise of 2% of bright tissue."""
    rng = np.random.default_rng(seed)
    axis = rng.normal(size=3)
    turn = Rotation.from_rotvec(5 * axis / np.linalg.norm(axis), degrees=True).as_matrix()
    linear, centre = turn * image.spacing / image.spacing[:, None], np.array(image.shape) / 2
    offset = centre - linear @ centre + rng.uniform(-0.5, 0.5, 3)
    array = ndimage.affine_transform(image.array.astype("f4"), linear, offset, order=3)
    noise = rng.normal(0, 0.02 * np.percentile(array[array > array.mean()], 75), (2, *array.shape))
    return image.with_array(np.hypot(array + noise[0], noise[1]).astype("f4"))


def structure_repeatability():
    """volumes after a simulated rescan, and between one person's contrasts"""

    def percent(first, second):
        return 200 * np.abs(first - second) / (first + second)

    changes = []
    for seed, path in enumerate(sorted(DATA.glob("heads/*_T1.nii.gz"))):
        image = read_volume(path)
        changes.append(percent(volumes(image), volumes(rescanned(image, seed))))
        row(path.name, percent=changes[-1].round(1))
    target("Mean change after a rescan, %", np.mean(changes), at_most=2)
    for person in ("ms01_2", "ms04_1", "glioma"):
        t1, *others = (
            volumes(read_volume(DATA / "clinical" / f"{person}_{one}.nii.gz"))
            for one in ("T1", "T2", "FLAIR")
        )
        for name, other in zip(("T2", "FLAIR"), others, strict=True):
            row(
                f"{person}, T1 and {name}",
                percent=percent(t1, other).round(),
                mean=percent(t1, other).mean(),
            )


def structure_cost():
    """whole process, on raw 1 mm heads"""
    with tempfile.TemporaryDirectory() as folder:
        costs = [
            whole_process(
                "-m",
                "classicseg",
                "structures",
                DATA / "heads" / f"{name}_T1.nii.gz",
                "-o",
                Path(folder) / "a.nii.gz",
            )
            for name in HEADS
        ]
    row("seconds", each=np.round(costs, 1)[:, 0])
    target("Most seconds", np.max(costs, axis=0)[0], at_most=5)
    target("Most GB", np.max(costs, axis=0)[1], at_most=1.5)


SECTIONS = {
    section.__name__: section
    for section in (
        structures,
        huge_ventricles,
        structure_steps,
        structure_repeatability,
        structure_cost,
    )
}
