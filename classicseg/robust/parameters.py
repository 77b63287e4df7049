"""The settings of the robust classes."""

from dataclasses import dataclass

from ..core.errors import InputError
from ..core.parameters import Parameters, _, parameter


@dataclass(frozen=True, kw_only=True)
class ClassParameters(Parameters):
    """Settings of `find_classes`. Slices count from 0 along the stack axis.

    The paper's symbols: `leftover` is c, `final_width` a*, `seed_neighbours` N and
    `grow_neighbours` M. These four, `window` and `triplet` belong to the paper's method, so
    changing one of them selects it.

    Raises:
        InputError: If a value is out of range, if `first_slice` comes after `last_slice`, or if
            the estimation is `pooled` and a setting of the paper's method is changed.

    References:
        Garza-Jinich, Meer and Medina (1999), sections 3.1 (`window`), 3.2.1 (c) and 3.3 (a*, N and
        M). Those defaults are the paper's, but for c, which is 0.2 there.

    Example:
        >>> parameters = classicseg.ClassParameters(window=7, leftover=0.02, final_width=5)
        >>> parameters.window, parameters.seed_neighbours
        (7, 15)
    """

    axis: str = parameter(
        "auto",
        _(
            "Voxel axis along which grey levels drift; auto is that of the thickest voxels, "
            "or else the one nearest to head-foot"
        ),
        choices=("auto", "i", "j", "k"),
    )
    first_slice: int | None = parameter(None, _("First slice to label"), kind=int, low=0)
    last_slice: int | None = parameter(None, _("Last slice to label"), kind=int, low=0)
    triplet: int | None = parameter(
        None, _("Estimate the classes only on this slice and its two neighbours"), kind=int, low=0
    )
    correct_bias: bool = parameter(True, _("Correct the bias field within the slices first"))
    window: int = parameter(9, _("Width of the data window"), choices=(5, 7, 9, 11), unit="voxels")
    leftover: float = parameter(
        0.001,
        _("Fraction of a slice that may stay without a class; more gives fewer classes"),
        low=0,
        high=0.5,
    )
    least_contrast: float = parameter(
        0.03,
        _("Levels closer than this fraction of the stack's range are one class"),
        low=0.001,
        high=0.5,
    )
    uneven_classes: bool = parameter(
        True,
        _("Give a class to spots and textured objects, such as nuclei, that are not homogeneous"),
    )
    final_width: float = parameter(
        3.0,
        _("How far from its level a class may reach"),
        low=1,
        high=10,
        unit="standard deviations",
    )
    seed_neighbours: int = parameter(
        15, _("Of 26 neighbours, how many must fit a class to plant a seed"), low=0, high=26
    )
    grow_neighbours: int = parameter(
        1, _("Of 26 neighbours, how many must have a class for it to grow"), low=0, high=26
    )
    polish: bool = parameter(True, _("Settle stray and boundary voxels by their neighbours"))
    estimation: str = parameter(
        "auto",
        _(
            "pooled finds the classes in the whole stack at once, and triplets is the paper's "
            "method; auto is pooled, unless a setting that only triplets has is changed"
        ),
        choices=("auto", "pooled", "triplets"),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        first, last = self.first_slice, self.last_slice
        if first is not None and last is not None and first > last:
            raise InputError(f"first_slice ({first}) must not come after last_slice ({last}).")
        if self.estimation == "pooled" and (changed := changed_triplet_settings(self)):
            raise InputError(
                f"{changed[0]} is a setting of the estimation by triplets, not of pooled. "
                "Leave it at its default, or choose triplets or auto."
            )


def changed_triplet_settings(parameters: ClassParameters) -> list[str]:
    """The names of the settings that only the paper's method has, and that are not at default."""
    names = ("triplet", "window", "leftover", "final_width", "seed_neighbours", "grow_neighbours")
    specs = parameters.specs()
    return [name for name in names if getattr(parameters, name) != specs[name].default]
