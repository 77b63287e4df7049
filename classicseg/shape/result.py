"""What a fit returns: labels on the scan's grid, with scores and warnings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.segments import Segmentation
from ..imageops.labels import label_type
from ..measure.volumes import measure_volumes
from ..registration.sampling import apply
from .model import ShapeModel
from .placing import Placement

# Values with no source named are empirical, on the MICCAI and IXI scans of docs/benchmark.md.
_DOUBTFUL = 0.75  # Of the score that the training cases reach


@dataclass(frozen=True, eq=False, kw_only=True)
class FitResult(Segmentation):
    """The `Segmentation` that `fit_shape_model` returns. Structures are given by label value.

    Attributes:
        scores: How well the scan matches the model at each structure, up to 1.
        doubtful: The structures whose score is well below that of the training cases.
        transform: The 4x4 matrix from the model's RAS millimetres to the scan's.
        curves: For a 2D model, each structure's closed curves as RAS points.
    """

    scores: dict[int, float]
    doubtful: tuple[int, ...]
    transform: np.ndarray
    curves: dict[int, list[np.ndarray]]

    def columns(self) -> dict[str, list[Any]]:
        """Each structure's fit score and whether it is doubtful, as columns for a table."""
        return {
            "Fit score": list(self.scores.values()),
            "Doubtful": ["yes" if value in self.doubtful else "no" for value in self.scores],
        }

    def estimates(self) -> dict[str, Any]:
        """The scores, the doubtful structures and the transform, as plain values for JSON."""
        return {
            "scores": self.scores,
            "doubtful": list(self.doubtful),
            "transform": self.transform.tolist(),
        }


def fit_result(
    model: ShapeModel,
    placed: Placement,
    landmarks: np.ndarray,
    numbers: np.ndarray,
    scores: np.ndarray,
) -> FitResult:
    """`numbers` has the structures from 1 on the view's grid, and `landmarks` are on the model's."""
    view, values = placed.view, [segment.value for segment in model.segments]
    labels = np.array([0, *values], label_type(max(values)))[numbers]
    is_low = scores < _DOUBTFUL * model.usual_scores
    doubtful = [segment for segment, low in zip(model.segments, is_low, strict=True) if low]
    warnings = placed.warnings
    if doubtful:
        names = ", ".join(segment.name for segment in doubtful)
        warnings += (f"The fit is doubtful for {names}. Look at the result.",)
    stored = view.volume.with_array(view.stored(labels))
    if any(one.touches_border for one in measure_volumes(Segmentation(stored, model.segments))):
        warnings += (
            "A structure touches the edge of the image, so part of it may be missing from its volume.",
        )
    curves = {}
    if model.plane:
        found = view.to_ras(apply(placed.to_scan, landmarks))
        curves = {
            value: [found[loop] for loop in model.curves(n)] for n, value in enumerate(values)
        }
    return FitResult(
        stored,
        model.segments,
        warnings,
        scores={value: round(float(score), 4) for value, score in zip(values, scores, strict=True)},
        doubtful=tuple(segment.value for segment in doubtful),
        transform=placed.transform,
        curves=curves,
    )
