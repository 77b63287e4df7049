"""Real structures with their reference outlines, and the slices of them that a user might draw."""

from dataclasses import dataclass

import numpy as np

from classicseg import Volume, read_volume
from classicseg.core.volume import Orientation, bounding_box
from classicseg.imageops.planes import plane_of
from Testing.support.scans import DATA

CROP_MM = 30
AXIAL = 0  # The array axis, in the standard order
# MICCAI's values, right and left
HUMAN = {
    "hippocampus": ((47,), (48,)),
    "caudate": ((36,), (37,)),
    "putamen": ((57,), (58,)),
    "thalamus": ((59,), (60,)),
    "ventricle": ((51,), (52,)),
    "brain stem": ((35,),) * 2,
    "cerebellum": ((38, 39, 40, 41, 71, 72, 73),) * 2,
}


@dataclass(frozen=True)
class Case:
    group: str
    structure: str
    scan: str
    image: Volume
    truth: np.ndarray

    def largest(self, axis):
        return axis, int(self.truth.sum(axis=tuple({0, 1, 2} - {axis})).argmax())

    def parallel(self, axis, count=5):
        filled = np.flatnonzero(self.truth.any(axis=tuple({0, 1, 2} - {axis})))
        return [(axis, int(index)) for index in np.rint(np.linspace(*filled[[0, -1]], count))]

    def drawings(self):
        """Each way to draw it, as its name and its slices."""
        axes = [AXIAL] if self.group == "tumours" else range(3)
        yield from (("one", [self.largest(axis)]) for axis in axes)
        yield "three", [self.largest(axis) for axis in range(3)]
        yield from (("five", self.parallel(axis)) for axis in axes)

    def drawn(self, keys):
        labels = np.zeros(self.truth.shape, np.uint8)
        for key in keys:
            labels[plane_of(key)] = self.truth[plane_of(key)]
        return self.image.with_array(labels)


def _cropped(group, structure, scan, image, truth):
    orientation = Orientation.of(image)
    spacing = orientation.spacing(image)
    array, truth = orientation.apply(image.array), orientation.apply(truth)
    box = bounding_box(truth, np.ceil(CROP_MM / spacing))
    crop = Volume(np.ascontiguousarray(array[box]), np.diag([*spacing[::-1], 1]))
    return Case(group, structure, scan, crop, np.ascontiguousarray(truth[box]))


def _pairs(folder):
    for path in sorted(DATA.glob(f"{folder}/*_image.nii.gz")):
        labels = read_volume(str(path).replace("_image", "_labels"))
        yield path.name.split("_image")[0], read_volume(path), labels.array


def mice():
    for name, image, labels in _pairs("mouse"):
        yield _cropped("mouse", "cerebellum", name, image, np.isin(labels, (8, 28)))


def humans(numbers):
    """Paired structures are taken from the right and the left in turn."""
    for turn, number in enumerate(numbers):
        image, labels = (
            read_volume(DATA / "miccai2012" / f"{number}_{kind}.nii.gz") for kind in ("SS", "glm")
        )
        for name, sides in HUMAN.items():
            yield _cropped("human", name, number, image, np.isin(labels.array, sides[turn % 2]))


def tumours():
    for name, image, labels in _pairs("tumours"):
        yield _cropped("tumours", name.split("_")[1], name, image, labels > 0)
