"""The built-in model from labelled heads: ``python -m classicseg.structures.train``.

Each scan, and a T1 rendered from each label map, goes through the very fit that a user's scan does.
So the mean of their labels is as sharp as that fit is exact, and cancels its habitual errors.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..atlas.rendering import classes_of, rendered
from ..atlas.space import NAMES, class_indices
from ..core.errors import ClassicSegError
from ..core.progress import silent
from ..core.volume import Volume
from ..imageops.filters import smooth
from ..imageops.labels import as_labels
from ..imageops.resample import labels_on_grid
from ..io import check_output, read_volume
from ..io.whole import whole_file
from .deep import DeepView, deep_classes
from .model import CLASSES, DEEP, FLUIDS, SHAPE, StructureModel, write_model
from .segment import analysed

_SPLAT = 0.5  # mm: closes the gaps between a case's voxels where the fit spreads them
# A volume grows as about the fourth root of its weight, so this gain converges without overshoot.
_ROUNDS, _GAIN = 3, 2.0

Case = tuple[DeepView, np.ndarray]
"""With its true classes."""


def train_model(pairs: Iterable[tuple[Volume, Volume]]) -> StructureModel:
    """From scans, each with its classes as indices into the atlas's names."""
    cases = [_case(*pair) for pair in pairs]
    total = sum(map(_probabilities, cases), np.zeros((len(CLASSES), *SHAPE), np.float32))
    total[0] += 1e-3
    model = StructureModel(total / total.sum(axis=0), np.ones(len(CLASSES), np.float32))
    is_nucleus = DEEP & (np.arange(len(CLASSES)) >= FLUIDS)
    for _ in range(_ROUNDS):
        excess = np.mean([_log_volume_ratios(case, model) for case in cases], axis=0)
        model.weights[is_nucleus] *= np.exp(-_GAIN * excess[is_nucleus])
    return model


def _case(scan: Volume, classes: Volume) -> Case:
    head, _, tissues, view = analysed(scan, None, silent)
    truth = head.orientation.apply(labels_on_grid(classes, scan))[head.box][tissues.box][view.box]
    first = NAMES.index(CLASSES[0])
    return replace(view, levels=view.levels.copy()), np.maximum(truth, first) - first


def _probabilities(case: Case) -> np.ndarray:
    """Of one case, in the model's box. What lies beyond its brain is the first class."""
    (view, truth), size = case, int(np.prod(SHAPE))
    inside = view.cells >= 0
    counts = np.bincount(
        truth[inside].astype(np.intp) * size + view.cells[inside], minlength=len(CLASSES) * size
    )
    spread = np.array([smooth(one, _SPLAT) for one in counts.reshape(-1, *SHAPE)])
    spread[0] += 1e-3
    return spread / spread.sum(axis=0)


def _log_volume_ratios(case: Case, model: StructureModel) -> np.ndarray:
    found = deep_classes(case[0], model)[0]
    ours, theirs = (
        np.bincount(one[found >= 0], minlength=len(CLASSES)) for one in (found, case[1])
    )
    return np.log((ours + 1) / (theirs + 1))


def _pairs(maps: Sequence[Path], scans: Sequence[Path]) -> Iterator[tuple[Volume, Volume]]:
    for seed, path in enumerate(sorted(maps)):
        print(path.name, file=sys.stderr)
        classes = classes_of(read_volume(path))
        yield rendered(classes, "T1", seed), classes
    for path in sorted(scans):
        print(path.name, file=sys.stderr)
        labels = read_volume(path.with_name(path.name.replace("_T1", "_labels")))
        yield (
            read_volume(path),
            labels.with_array(class_indices(as_labels(labels.array, str(path)))),
        )


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Train the built-in model of brain structures.")
    parser.add_argument("--maps", nargs="+", type=Path, required=True, help="whole-head label maps")
    parser.add_argument(
        "--scans",
        nargs="*",
        type=Path,
        default=[],
        help="NAME_T1 files, each beside its NAME_labels",
    )
    parser.add_argument("-o", "--output", required=True, type=Path, help="a .npz file")
    options = parser.parse_args(arguments)
    try:
        check_output(options.output, endings=[".npz"])
        model = train_model(_pairs(options.maps, options.scans))
        with whole_file(options.output, ".npz") as draft:
            write_model(model, draft)
    except ClassicSegError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
