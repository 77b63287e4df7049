"""A shape model as one .npz file with JSON metadata. The format is in docs/formats.md."""

import json
import zipfile
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.segments import Segment
from ..io.whole import whole_file
from ..io.write import PathLike, check_output
from ..registration.pose import LEAST_WEIGHT, Template
from .appearance import Appearance
from .labelling import FEATURES, input_count
from .model import Atlas, ShapeModel
from .perceptron import Perceptrons
from .statistics import Distribution
from .views import PLANES

MODEL_FORMAT = 2
MODEL_ENDINGS = (".npz",)

_KIND = "ClassicSeg shape model"
_MOST_BYTES = 2 << 30  # Far above the largest model, against archives that unpack without end
_PARTS = {"context": Template, "atlas": Atlas, "whole": Distribution, "appearance": Appearance}
_ARRAYS = ("anchors", "faces", "owners", "grouping", "weights", "usual_scores")


def write_shape_model(model: ShapeModel, path: PathLike) -> None:
    """Write a shape model to one file, whole or not at all.

    Args:
        model: A trained model.
        path: The file, which must end in ``.npz``.

    Raises:
        InputError: The path has another ending, or cannot be written.

    Example:
        >>> y, x = np.mgrid[-16:16, -16:16]
        >>> disc = (np.hypot(x, 1.5 * y) < 8)[None]
        >>> scan = classicseg.Volume(20.0 + 80 * disc)
        >>> case = classicseg.TrainingCase(scan, scan.with_array(disc.astype(np.uint8)))
        >>> model = classicseg.train_shape_model([case]).model
        >>> classicseg.write_shape_model(model, "disc.npz")
    """
    metadata = {
        "kind": _KIND,
        "format": MODEL_FORMAT,
        "segments": [asdict(segment) for segment in model.segments],
        "cases": model.cases,
        "plane": model.plane,
    }
    arrays: dict[str, Any] = {"metadata": json.dumps(metadata)} | {
        name: getattr(model, name) for name in _ARRAYS
    }
    parts = {name: getattr(model, name) for name in _PARTS}
    parts |= {f"group{number}": one for number, one in enumerate(model.distributions)}
    if model.perceptrons is not None:
        parts["perceptrons"] = model.perceptrons
    for name, part in parts.items():
        arrays |= {f"{name}.{field.name}": getattr(part, field.name) for field in fields(part)}
    with whole_file(path, check_output(path, endings=MODEL_ENDINGS)) as draft:
        np.savez_compressed(draft, **arrays)


def read_shape_model(path: PathLike) -> ShapeModel:
    """Read a shape model. This never runs code: the file holds only numbers and JSON.

    Args:
        path: A file from `write_shape_model` or ``classicseg shape train``.

    Returns:
        The model, which fits exactly as it did before it was written.

    Raises:
        InputError: The file is missing, damaged, no shape model, or from a later ClassicSeg.

    Example:
        >>> y, x = np.mgrid[-16:16, -16:16]
        >>> disc = (np.hypot(x, 1.5 * y) < 8)[None]
        >>> scan = classicseg.Volume(20.0 + 80 * disc)
        >>> case = classicseg.TrainingCase(scan, scan.with_array(disc.astype(np.uint8)))
        >>> model = classicseg.train_shape_model([case]).model
        >>> classicseg.write_shape_model(model, "disc.npz")
        >>> classicseg.read_shape_model("disc.npz").plane
        'axial'
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"The model {path} does not exist.")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise InputError(
                    f"{path} unpacks to over {_MOST_BYTES >> 30} GB, which no shape model does."
                )
        with np.load(path, allow_pickle=False) as stored:
            metadata = json.loads(str(stored["metadata"])) if "metadata" in stored else {}
            if metadata.get("kind") != _KIND:
                raise InputError(
                    f"{path} is not a ClassicSeg shape model. Make one with shape train."
                )
            if metadata["format"] > MODEL_FORMAT:
                raise InputError(
                    f"{path} is from a later ClassicSeg (format {metadata['format']}). Update ClassicSeg."
                )
            model = _model(metadata, stored)
        _check(model)
    except (
        zipfile.BadZipFile,
        zlib.error,
        OSError,
        EOFError,
        MemoryError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is not a ClassicSeg shape model. Copy or train it again."
        ) from error
    return model


def _model(metadata: dict[str, Any], stored: Any) -> ShapeModel:
    def numbers(name: str) -> Any:
        array = stored[name]
        if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
            raise ValueError(name)
        return array if array.ndim else float(array)

    def part(name: str, kind: Any) -> Any:
        return kind(*(numbers(f"{name}.{field.name}") for field in fields(kind)))

    def segment(entry: dict[str, Any]) -> Segment:
        red, green, blue = map(float, entry["colour"])
        return Segment(
            int(entry["value"]), str(entry["name"]), (red, green, blue), str(entry["terminology"])
        )

    corrected = any(name.startswith("perceptrons.") for name in stored)  # Never in format 1
    return ShapeModel(
        segments=tuple(map(segment, metadata["segments"])),
        cases=int(metadata["cases"]),
        plane=metadata["plane"],
        distributions=tuple(
            part(f"group{n}", Distribution) for n in range(numbers("grouping").max() + 1)
        ),
        perceptrons=part("perceptrons", Perceptrons) if corrected else None,
        **{name: part(name, kind) for name, kind in _PARTS.items()},
        **{name: numbers(name) for name in _ARRAYS},
    )


def _check(model: ShapeModel) -> None:
    """Raise ValueError unless the arrays fit each other."""
    structures, (landmarks, dimensions) = len(model.segments), model.anchors.shape
    atlas, context = model.atlas, model.context
    distributions = [
        (model.whole, landmarks),
        *((g.distribution, g.mesh.count) for g in model.groups),
    ]
    fits = [
        model.plane in (PLANES if dimensions == 2 else (None,)),
        min(segment.value for segment in model.segments) > 0,
        atlas.image.ndim == context.contrast.ndim == model.faces.shape[1] == dimensions,
        atlas.to_model.shape == context.to_model.shape == (dimensions + 1,) * 2,
        atlas.to_model[0, 0] > 0 and context.voxel > 0 and context.weight.max() > LEAST_WEIGHT,
        atlas.priors.shape == (structures, *atlas.image.shape) == (structures, *atlas.blank.shape),
        context.weight.shape == context.contrast.shape,
        0 <= model.faces.min() <= model.faces.max() < landmarks,
        landmarks == len(model.owners) == len(model.appearance.profiles),
        model.weights.shape == (structures, FEATURES)
        and len(model.usual_scores) == len(model.grouping) == structures,
        *(
            one.modes.shape
            == (len(one.variances), n, dimensions)
            == (len(one.modes), *one.mean.shape)
            for one, n in distributions
        ),
    ]
    if model.perceptrons is not None:
        rows, units = model.perceptrons.output.shape
        wanted = (structures, input_count(dimensions), units)
        fits.append(rows == structures and model.perceptrons.hidden.shape == wanted)
    if not all(fits):
        raise ValueError("the arrays do not fit each other")
