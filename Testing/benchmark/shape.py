"""ShapeModelSeg's figures."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import scipy

from classicseg import (
    FitParameters,
    Segmentation,
    TrainingCase,
    TrainingParameters,
    Volume,
    compare,
    fit_shape_model,
    read_shape_model,
    read_volume,
    train_shape_model,
)
from classicseg.core.progress import silent
from classicseg.registration.sampling import blur, lattice, sample, sample_vectors
from classicseg.shape.cases import fullest_slice
from classicseg.shape.fit import chosen_steps
from classicseg.shape.placing import place_model
from classicseg.shape.steps import SEARCH, STEPS, run_steps
from Testing.benchmark.tools import row, target, whole_process
from Testing.support.phantoms import dice
from Testing.support.scans import DATA

PAIRS = {
    "ventricle": (51, 52),
    "caudate": (36, 37),
    "putamen": (57, 58),
    "pallidum": (55, 56),
    "thalamus": (59, 60),
}
VALUES = [value for pair in PAIRS.values() for value in pair]
TRAINING = (1000, 1001, 1002, 1006, 1007, 1008, 1009, 1010)
TESTING = (1011, 1012, 1013, 1014, 1015, 1017, 1036)


def files(number):
    return [DATA / "miccai2012" / f"{number}_{kind}.nii.gz" for kind in ("SS", "glm")]


def miccai(number):
    return tuple(map(read_volume, files(number)))


@cache
def trained():
    """The model, and what the commands cost. It lives in a temporary folder only."""
    with tempfile.TemporaryDirectory() as folder:
        cases, model = Path(folder) / "cases.csv", Path(folder) / "model.npz"
        cases.write_text(
            "image,labels\n" + "".join("{},{}\n".format(*files(number)) for number in TRAINING)
        )
        command = ("-m", "classicseg", "shape")
        training = whole_process(
            *command, "train", cases, "--labels", ",".join(map(str, VALUES)), "-o", model
        )
        fitting = whole_process(
            *command, "fit", files(TESTING[0])[0], "--model", model, "-o", Path(folder) / "a.nrrd"
        )
        return read_shape_model(model), training, fitting


def score(name, image, labels):
    result = fit_shape_model(image, trained()[0])
    each = {
        key: float(np.mean([dice(result.labels.array == v, labels.array == v) for v in pair]))
        for key, pair in PAIRS.items()
    }
    mean = float(np.mean(list(each.values())))
    ventricles = np.isin(labels.array, PAIRS["ventricle"]).sum() * labels.voxel_volume / 1000
    row(str(name), mean=mean, **each, ventricle_mL=round(ventricles), doubtful=len(result.doubtful))
    return mean


def shape_3d():
    """Dice of ten deep structures, trained on eight MICCAI scans and tested on the other seven"""
    _, (training, training_memory), (fitting, memory) = trained()
    row("training", seconds=round(training), peak_GB=training_memory)
    row("one fit", seconds=f"{fitting:.1f}")
    target("Peak GB of a fit", memory, at_most=2)
    scores = [score(number, *miccai(number)) for number in TESTING]
    target("Mean Dice", np.mean(scores), at_least=0.91)
    target("Lowest Dice", min(scores), at_least=0.8)


def shape_transfer():
    """the same model on raw IXI heads (model-labelled), and on a scan whose ventricles were stretched"""
    heads = sorted(DATA.glob("ixi/*_T1.nii.gz"))
    scores = [
        score(p.name[:6], read_volume(p), read_volume(str(p).replace("_T1.", "_T1_DLMUSE.")))
        for p in heads
    ]
    target("Mean Dice on IXI", np.mean(scores), at_least=0.78)

    image, labels = miccai(1013)
    inwards = np.array(np.gradient(blur(np.isin(labels.array, PAIRS["ventricle"]), 6.0)))
    inwards *= 2.4 / np.abs(inwards).max()
    places = lattice(image.shape)
    for _ in range(7):
        places = places + sample_vectors(inwards, places)
    stretched = (
        sample(image.array.astype(np.float32), places),
        scipy.ndimage.map_coordinates(labels.array, np.moveaxis(places, -1, 0), order=0),
    )
    score("stretched 1013", *map(image.with_array, stretched))


def own_cases(folder):
    """Names, scans and labels. The first, third, fifth... train, and the others test."""
    return [
        (path.name[:3], read_volume(path), read_volume(str(path).replace("_image", "_labels")))
        for path in sorted((DATA / folder).glob("*_image.nii.gz"))
    ]


@cache
def own_model(folder, count):
    cases = own_cases(folder)[::2][:count]
    return train_shape_model(TrainingCase(image, labels) for _, image, labels in cases).model


def dices(result, labels):
    return [dice(result.labels.array == s.value, labels.array == s.value) for s in result.segments]


def score_own(folder, structures, at_least):
    table = []
    for name, image, labels in own_cases(folder)[1::2]:
        result = fit_shape_model(image, own_model(folder, 8))
        table.append(dices(result, labels))
        each = dict(zip(structures, table[-1], strict=True))
        row(name, mean=float(np.mean(table[-1])), **each, doubtful=len(result.doubtful))
    row("mean", **dict(zip(structures, np.mean(table, axis=0).tolist(), strict=True)))
    target("Mean Dice", np.mean(table), at_least=at_least)
    target("Lowest Dice of a scan", np.mean(table, axis=1).min(), at_least=0.7)


def shape_hippocampus():
    """Dice of the hippocampus, trained on eight crops and tested on eight"""
    score_own("hippocampus", ("head", "body"), 0.87)


def shape_hearts():
    """Dice of the heart in thick slices, trained on eight scans and tested on eight"""
    score_own("hearts", ("right_ventricle", "myocardium", "left_ventricle"), 0.82)


def leave_steps_out(name, model, cases):
    """Mean Dice with all steps, and its change without some. The model is placed once in each scan."""
    variants = {"all": STEPS}
    variants |= {f"without {step}": set(STEPS) - {step} for step in STEPS[1:]}
    variants["without the search"] = set(STEPS) - set(SEARCH)
    variants["default"] = chosen_steps(FitParameters(), model)
    placed = [(place_model(image, model, None, None, silent), labels) for image, labels in cases]
    means = {}
    for variant, steps in variants.items():
        scores = [np.mean(dices(run_steps(model, at, steps, silent), true)) for at, true in placed]
        means[variant] = float(np.mean(scores))
        change = f"{means[variant] - means['all']:+.4f}"
        row(f"{name}, {variant}", mean=means[variant], change=change, lowest=float(min(scores)))


def shape_steps():
    """mean Dice with each step left out, on two brains and on the test hearts and hippocampi"""
    for folder, count in (
        ("hippocampus", 8),
        ("hippocampus", 2),
        ("hippocampus", 1),
        ("hearts", 8),
    ):
        cases = [case[1:] for case in own_cases(folder)[1::2]]
        leave_steps_out(f"{folder} from {count}", own_model(folder, count), cases)
    leave_steps_out("brains from 8", trained()[0], map(miccai, (1013, 1036)))


def coronal(number):
    image, labels = miccai(number)
    numbers = sum(n * (labels.array == value) for n, value in enumerate(VALUES, 1))
    keep = np.s_[:, (index := fullest_slice(numbers, len(VALUES), 1)) : index + 1]
    return Volume(image.array[keep], image.ijk_to_ras), Volume(
        (labels.array * (numbers > 0))[keep], image.ijk_to_ras
    )


def shape_2d():
    """the paper's indices on the coronal slice that shows the ten structures best, averaged"""
    model = train_shape_model((TrainingCase(*coronal(number)) for number in TRAINING), VALUES).model
    for step in ("final-outliers", "voxels"):
        found = []
        for image, labels in map(coronal, TESTING):
            found += compare(
                fit_shape_model(image, model, FitParameters(last_step=step)),
                Segmentation(labels, ()),
            )
        rows = [
            (
                a.dice,
                abs(a.volume_error_percent),
                a.labelling_error_percent,
                a.mean_border_error_mm,
                a.max_border_error_mm,
            )
            for a in found
        ]
        overlap, area, labelling, mean, largest = np.mean(np.array(rows, float), axis=0).tolist()
        row(
            f"after {step}",
            Dice=overlap,
            area_error=area,
            labelling_error=labelling,
            surface_distance=mean,
            Hausdorff=largest,
        )
    target("Labelling error, %", labelling, at_most=7)
    target("Mean surface distance, px", mean, at_most=0.8)
    target("Hausdorff distance, px", largest, at_most=4.3)


def shape_mouse():
    """the mouse cerebellum in leave-one-out"""
    cases = []
    for path in sorted(DATA.glob("mouse/*_image.nii.gz")):
        labels = read_volume(str(path).replace("_image", "_labels"))
        cases.append(
            TrainingCase(
                read_volume(path),
                labels.with_array(np.isin(labels.array, (8, 28)).view(np.uint8)),
                path.name,
            )
        )
    reports = train_shape_model(cases, parameters=TrainingParameters(leave_one_out=True)).cases
    for report in reports:
        row(report.name, Dice=report.leave_one_out_dice[1])
    target(
        "Mean Dice", np.mean([report.leave_one_out_dice[1] for report in reports]), at_least=0.92
    )


SECTIONS = {
    section.__name__: section
    for section in (
        shape_3d,
        shape_transfer,
        shape_hippocampus,
        shape_hearts,
        shape_steps,
        shape_2d,
        shape_mouse,
    )
}
