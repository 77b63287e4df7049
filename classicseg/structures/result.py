"""What is reported of the brain's structures beside their labels."""

from dataclasses import dataclass
from typing import Any

from ..brain.result import HeadResult
from ..imageops.labels import count_labels
from .names import VALUES


@dataclass(frozen=True, eq=False, kw_only=True)
class StructureResult(HeadResult):
    """The brain's structures, in FreeSurfer's label values.

    Attributes:
        scores: By label value, from 0 to 1: how well the model predicts the scan round the structure.
        doubtful: The label values whose score is low, or that were not found.
        contrast: "T1", "T2", "FLAIR" or "PD".
        quality: From 0 to 1: how well the atlas predicts the grey levels deep in the brain.
        intracranial_ml: The intracranial volume. It is estimated where the scan shows no skull.
    """

    scores: dict[int, float]
    doubtful: tuple[int, ...]

    def columns(self) -> dict[str, list[Any]]:
        """Each segment's fraction of the intracranial volume, asymmetry and fit score.

        The asymmetry is left minus right, over their mean. It is the same in both rows of a pair.
        """
        counts, asymmetries = count_labels(self.labels.array), dict[int, float]()
        for pair in VALUES.values():
            left, right = (counts.get(value, 0) for value in pair)
            if pair[0] != pair[1] and left + right:
                asymmetries |= dict.fromkeys(pair, 200 * (left - right) / (left + right))
        assert self.intracranial_ml is not None
        percent = 100 * self.labels.voxel_volume / (1000 * self.intracranial_ml)
        values = [segment.value for segment in self.segments]
        return {
            "Of intracranial (%)": [percent * counts.get(value, 0) for value in values],
            "Asymmetry (%)": [asymmetries.get(value) for value in values],
            "Fit score": [self.scores[value] for value in values],
            "Doubtful": ["yes" if value in self.doubtful else "no" for value in values],
        }

    def estimates(self) -> dict[str, Any]:
        """The attributes, with each of the columns by label value, as JSON can hold them."""
        fractions, asymmetries, *_ = self.columns().values()
        return super().estimates() | {
            "scores": self.scores,
            "doubtful": list(self.doubtful),
            "intracranial_percent": dict(zip(self.scores, fractions, strict=True)),
            "asymmetry_percent": dict(zip(self.scores, asymmetries, strict=True)),
        }
