"""Classical segmentation of MR and microscopy volumes. The names below are the public library."""

from .batch.run import BatchResult, run_batch
from .batch.summary import CaseResult
from .brain.extract import extract_brain
from .brain.parameters import BrainParameters
from .brain.result import BrainResult
from .core.errors import Cancelled, ClassicSegError, InputError
from .core.segments import Segment, Segmentation
from .core.version import __version__
from .core.volume import Volume
from .denoising.denoise import DenoiseParameters, DenoiseResult, denoise, estimate_noise
from .growing.regions import GrowParameters, GrowResult, grow_array, grow_regions
from .io import read_segmentation, read_volume, write_segmentation, write_volume
from .measure.objects import MeasuredObject
from .measure.overlap import compare
from .measure.picking import pick_structures
from .measure.volumes import measure_volumes
from .objects.find import find_objects
from .objects.parameters import ObjectParameters
from .objects.result import ObjectResult
from .propagation.parameters import SessionParameters
from .propagation.propagate import propagate
from .propagation.session import Session
from .robust.classify import ClassResult, find_classes
from .robust.parameters import ClassParameters
from .shape.cases import TrainingCase, read_training_cases
from .shape.fit import FitParameters, FitResult, fit_shape_model
from .shape.model import ShapeModel
from .shape.storage import read_shape_model, write_shape_model
from .shape.train import TrainingParameters, TrainingResult, train_shape_model
from .structures.result import StructureResult
from .structures.segment import StructureParameters, segment_structures
from .tissues.classify import TissueParameters, segment_tissues
from .tissues.result import TissueResult
from .watershed.primitives import Primitives, WatershedParameters, find_primitives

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
    "MeasuredObject",
    "ObjectParameters",
    "ObjectResult",
    "Primitives",
    "Segment",
    "Segmentation",
    "Session",
    "SessionParameters",
    "ShapeModel",
    "StructureParameters",
    "StructureResult",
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
    "find_objects",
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
    "segment_structures",
    "segment_tissues",
    "train_shape_model",
    "write_segmentation",
    "write_shape_model",
    "write_volume",
]
