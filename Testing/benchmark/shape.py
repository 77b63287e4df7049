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
from classicseg.registration.sampling import blur, lattice, sample, sample_vectors
from classicseg.shape.cases import fullest_slice
from classicseg.shape.fit import STEPS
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


def score(name, image, labels, parameters=None):
    result = fit_shape_model(image, trained()[0], parameters)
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
    target("Mean Dice", np.mean(scores), at_least=0.86)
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


def shape_steps():
    """Dice after each step, on two test scans"""
    for number in (1013, 1036):
        for step in STEPS:
            score(f"{number} {step}", *miccai(number), FitParameters(last_step=step))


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


SECTIONS = {s.__name__: s for s in (shape_3d, shape_transfer, shape_steps, shape_2d, shape_mouse)}
