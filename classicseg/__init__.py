"""Classical segmentation of MR and microscopy volumes. The names below are the public library."""

from .brain.extract import BrainResult, extract_brain
from .brain.parameters import BrainParameters
from .errors import Cancelled, ClassicSegError, InputError
from .io import read_segmentation, read_volume, write_segmentation, write_volume
from .measure import compare, measure_volumes
from .picking import pick_structures
from .robust.classify import ClassResult, find_classes
from .robust.parameters import ClassParameters
from .segments import Segment, Segmentation
from .tissues.classify import TissueParameters, TissueResult, segment_tissues
from .volume import Volume
from .watershed.denoise import DenoiseParameters, DenoiseResult, denoise, estimate_noise
from .watershed.growing import GrowParameters, GrowResult, grow_array, grow_regions
from .watershed.primitives import Primitives, WatershedParameters, find_primitives
from .watershed.propagate import propagate
from .watershed.session import Session, SessionParameters

__version__ = "0.1.0"

__all__ = [
    "BrainParameters",
    "BrainResult",
    "Cancelled",
    "ClassParameters",
    "ClassResult",
    "ClassicSegError",
    "DenoiseParameters",
    "DenoiseResult",
    "GrowParameters",
    "GrowResult",
    "InputError",
    "Primitives",
    "Segment",
    "Segmentation",
    "Session",
    "SessionParameters",
    "TissueParameters",
    "TissueResult",
    "Volume",
    "WatershedParameters",
    "compare",
    "denoise",
    "estimate_noise",
    "extract_brain",
    "find_classes",
    "find_primitives",
    "grow_array",
    "grow_regions",
    "measure_volumes",
    "pick_structures",
    "propagate",
    "read_segmentation",
    "read_volume",
    "segment_tissues",
    "write_segmentation",
    "write_volume",
]
