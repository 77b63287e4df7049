"""The settings of region growing."""

from dataclasses import dataclass

from ..core.errors import InputError
from ..core.parameters import Parameters, _, parameter


@dataclass(frozen=True, kw_only=True)
class GrowParameters(Parameters):
    """Settings of `grow_regions` and `grow_array`.

    `tolerance`, `least_seed` and `seed_margin` shape automatic seeds. With `preset` at "brain", the
    numbers that are not given are set from a T1 scan of the head, and the result is its brain.

    Raises:
        InputError: A value is out of range, or `darkest` is not below `brightest`.

    Example:
        >>> classicseg.GrowParameters(preset="brain", seed_margin=4).seed_margin
        4
    """

    preset: str = parameter(
        "none",
        _("With brain, grow the brain of a T1 head, and set the numbers not given from the scan"),
        choices=("none", "brain"),
    )
    tolerance: float | None = parameter(
        None,
        _("Largest step within a seed; about the noise if not given"),
        kind=float,
        low=0,
        unit="grey levels",
    )
    least_seed: int | None = parameter(
        None,
        _("Smallest seed; 20 if not given, or 2 where there is no noise"),
        kind=int,
        low=1,
        unit="voxels",
    )
    seed_margin: int | None = parameter(
        None,
        _("Keep seeds this far from any larger step, so no bridge joins them; 0 if not given"),
        kind=int,
        low=0,
        high=10,
        unit="voxels",
    )
    darkest: float | None = parameter(
        None, _("Levels below this count as equal to it"), kind=float, unit="grey levels"
    )
    brightest: float | None = parameter(
        None, _("Levels above this count as equal to it"), kind=float, unit="grey levels"
    )
    keep_watershed: bool = parameter(False, _("Leave 0 in the voxels that two regions reach alike"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if (
            self.darkest is not None
            and self.brightest is not None
            and self.darkest >= self.brightest
        ):
            raise InputError(
                f"darkest ({self.darkest:g}) must be below brightest ({self.brightest:g})."
            )
