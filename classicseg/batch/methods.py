"""The methods that need nothing drawn, as commands and batches call them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..brain.extract import extract_brain
from ..brain.finding import load_atlas
from ..brain.parameters import BrainParameters, HeadParameters
from ..core.parameters import Parameters
from ..core.segments import Segmentation
from ..objects.find import find_objects
from ..objects.parameters import ObjectParameters
from ..robust.classify import find_classes
from ..robust.parameters import ClassParameters
from ..shape.fit import FitParameters, fit_shape_model
from ..structures.segment import StructureParameters, segment_structures
from ..tissues.classify import TissueParameters, segment_tissues


@dataclass(frozen=True)
class Method:
    """`mask` is the argument of `function` that takes a case's mask, or empty.

    `counts` is whether the labels are only numbered, so that they cannot be compared between cases.
    `load` reads what the method will need first with some settings, as while the image is read.
    """

    summary: str
    kind: type[Parameters]
    function: Callable[..., Segmentation]
    mask: str
    counts: bool = False
    load: Callable[[Any], object] = lambda settings: None


METHODS = {
    "brain": Method(
        "Skull stripping: the brain mask of an MR head (T1, T2, FLAIR, PD or b0)",
        BrainParameters,
        extract_brain,
        "mask",
        load=load_atlas,
    ),
    "tissues": Method(
        "Tissue segmentation of an MR head (T1, T2, FLAIR, PD or b0), with bias field correction: "
        "CSF (1), grey (2) and white matter (3)",
        TissueParameters,
        segment_tissues,
        "brain_mask",
        load=load_atlas,
    ),
    "structures": Method(
        "Brain structures of an MR head (T1, T2 or FLAIR) by the built-in model, in FreeSurfer's "
        "label values",
        StructureParameters,
        segment_structures,
        "brain_mask",
        load=lambda settings: load_atlas(HeadParameters()),
    ),
    "classes": Method(
        "Intensity classes of any stack, their number found automatically",
        ClassParameters,
        find_classes,
        "mask",
    ),
    "objects": Method(
        "One label for each nucleus or other blob, with its volume, centre and mean intensity",
        ObjectParameters,
        find_objects,
        "mask",
        counts=True,
    ),
    "shape": Method("A shape model's structures", FitParameters, fit_shape_model, ""),
}
