"""FreeSurfer's label values and colours, with the SNOMED CT codes of Slicer's DICOM terminology."""

from ..atlas.space import ANATOMY
from ..core.segments import Segment

_LEFT, _RIGHT = "SCT^7771000^Left", "SCT^24028007^Right"
# The terminology has no side for these, and no finer term for the last two.
_UNSIDED = ("cerebellar white matter", "cerebellar cortex", "ventral diencephalon")
_MIDLINE = ("third ventricle", "fourth ventricle", "brain stem")
_TABLE = {
    "lateral ventricle": ((120, 18, 134), "66720007^Lateral ventricle"),
    "inferior horn": ((196, 58, 250), "66720007^Lateral ventricle"),
    "thalamus": ((0, 118, 14), "42695009^Thalamus"),
    "caudate": ((122, 186, 220), "11000004^Caudate nucleus"),
    "putamen": ((236, 13, 176), "89278009^Putamen"),
    "pallidum": ((12, 48, 255), "14738005^Globus pallidus"),
    "hippocampus": ((220, 216, 20), "5366008^Hippocampus"),
    "amygdala": ((103, 255, 255), "4958002^Amygdala"),
    "accumbens": ((255, 165, 0), "427667007^Nucleus accumbens"),
    "ventral diencephalon": ((165, 42, 42), "87563008^Diencephalon"),
    "third ventricle": ((204, 182, 142), "49841001^Third ventricle"),
    "fourth ventricle": ((42, 204, 164), "35918002^Fourth ventricle"),
    "brain stem": ((119, 159, 176), "119238007^Brain stem"),
    "cerebral cortex": ((205, 62, 78), "40146001^Cerebral cortex"),
    "cerebral white matter": ((245, 245, 245), "68523003^Cerebral White Matter"),
    "cerebellar cortex": ((230, 148, 34), "113305005^Cerebellum"),
    "cerebellar white matter": ((220, 248, 164), "33060004^Cerebellar white matter"),
}
HEMISPHERES = tuple(_TABLE)[-4:]
"""The cortex and the white matter, whose borders the tissue classes draw."""
VALUES = {name: ANATOMY[name][:2] if name not in _MIDLINE else ANATOMY[name] * 2 for name in _TABLE}
"""Each structure's label value on the left and on the right."""


def structure_segments(cortex: bool) -> tuple[Segment, ...]:
    """Left before right. With `cortex`, the hemispheres come last."""
    segments = []
    for name, ((red, green, blue), code) in _TABLE.items():
        if name in HEMISPHERES and not cortex:
            continue
        sides = {"": "^^"} if name in _MIDLINE else {"left ": _LEFT, "right ": _RIGHT}
        for value, (side, modifier) in zip(VALUES[name], sides.items(), strict=False):
            terminology = (
                "Segmentation category and type - DICOM master list"
                f"~SCT^123037004^Anatomical Structure~SCT^{code}"
                f"~{'^^' if name in _UNSIDED else modifier}~Anatomic codes - DICOM master list~^^~^^"
            )
            colour = (red / 255, green / 255, blue / 255)
            segments.append(Segment(value, (side + name).capitalize(), colour, terminology))
    return tuple(segments)
