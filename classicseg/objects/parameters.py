"""The settings of `find_objects`."""

from dataclasses import dataclass

from ..core.parameters import Parameters, _, parameter


@dataclass(frozen=True, kw_only=True)
class ObjectParameters(Parameters):
    """The settings of `find_objects`.

    Raises:
        InputError: A value is of the wrong type or out of its range.

    Example:
        >>> classicseg.ObjectParameters(diameter=0.012).split
        True
    """

    diameter: float | None = parameter(
        None,
        _(
            "Diameter of a typical object, as 0.012 for 12 micrometres; found automatically if not given"
        ),
        kind=float,
        low=1e-5,
        high=1000,
        unit="mm",
    )
    threshold: float = parameter(
        0.12,
        _(
            "Fraction of its own contrast down to which an object's outline follows a gentle "
            "slope; higher gives smaller objects"
        ),
        low=0.05,
        high=0.9,
    )
    least_volume: float = parameter(
        0.15,
        _("Fraction of a typical object's volume below which an object is dropped as debris"),
        low=0,
        high=0.9,
    )
    split: bool = parameter(True, _("Split objects that touch"))
    dark: bool = parameter(False, _("The objects are darker than the background"))
