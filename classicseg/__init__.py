"""Classical segmentation of MR and microscopy volumes. The names below are the public library."""

from .brain.extract import BrainResult, extract_brain
from .brain.parameters import BrainParameters
from .errors import Cancelled, ClassicSegError, InputError
from .io import read_segmentation, read_volume, write_segmentation, write_volume
from .measure import compare, measure_volumes
from .robust.classify import ClassResult, find_classes
from .robust.parameters import ClassParameters
from .robust.picking import pick_structures
from .segments import Segment, Segmentation
from .tissues.classify import TissueParameters, TissueResult, segment_tissues
from .volume import Volume

__version__ = "0.1.0"

__all__ = [
    "BrainParameters",
    "BrainResult",
    "Cancelled",
    "ClassParameters",
    "ClassResult",
    "ClassicSegError",
    "InputError",
    "Segment",
    "Segmentation",
    "TissueParameters",
    "TissueResult",
    "Volume",
    "compare",
    "extract_brain",
    "find_classes",
    "measure_volumes",
    "pick_structures",
    "read_segmentation",
    "read_volume",
    "segment_tissues",
    "write_segmentation",
    "write_volume",
]
