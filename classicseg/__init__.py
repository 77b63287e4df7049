"""Classical segmentation of MR and microscopy volumes. The names below are the public library."""

from .batch.run import BatchResult, run_batch
from .batch.summary import CaseResult
from .brain.extract import BrainResult, extract_brain
from .brain.parameters import BrainParameters
from .errors import Cancelled, ClassicSegError, InputError
from .io import read_segmentation, read_volume, write_segmentation, write_volume
from .measure import compare, measure_volumes
from .picking import pick_structures
from .robust.classify import ClassResult, find_classes
from .robust.parameters import ClassParameters
from .segments import Segment, Segmentation
from .shape.cases import TrainingCase, read_training_cases
from .shape.fit import FitParameters, FitResult, fit_shape_model
from .shape.model import ShapeModel
from .shape.storage import read_shape_model, write_shape_model
from .shape.train import TrainingParameters, TrainingResult, train_shape_model
from .tissues.classify import TissueParameters, TissueResult, segment_tissues
from .version import __version__
from .volume import Volume
from .watershed.denoise import DenoiseParameters, DenoiseResult, denoise, estimate_noise
from .watershed.growing import GrowParameters, GrowResult, grow_array, grow_regions
from .watershed.primitives import Primitives, WatershedParameters, find_primitives
from .watershed.propagate import propagate
from .watershed.session import Session, SessionParameters

__all__ = [
    "BatchResult",
    "BrainParameters",
    "BrainResult",
    "Cancelled",
    "CaseResult",
    "ClassParameters",
    "ClassResult",
    "ClassicSegError",
    "DenoiseParameters",
    "DenoiseResult",
    "FitParameters",
    "FitResult",
    "GrowParameters",
    "GrowResult",
    "InputError",
    "Primitives",
    "Segment",
    "Segmentation",
    "Session",
    "SessionParameters",
    "ShapeModel",
    "TissueParameters",
    "TissueResult",
    "TrainingCase",
    "TrainingParameters",
    "TrainingResult",
    "Volume",
    "WatershedParameters",
    "__version__",
    "compare",
    "denoise",
    "estimate_noise",
    "extract_brain",
    "find_classes",
    "find_primitives",
    "fit_shape_model",
    "grow_array",
    "grow_regions",
    "measure_volumes",
    "pick_structures",
    "propagate",
    "read_segmentation",
    "read_shape_model",
    "read_training_cases",
    "read_volume",
    "run_batch",
    "segment_tissues",
    "train_shape_model",
    "write_segmentation",
    "write_shape_model",
    "write_volume",
]
