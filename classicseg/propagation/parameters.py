"""The settings of slice propagation."""

from dataclasses import dataclass

from ..core.parameters import _, parameter
from ..watershed.primitives import WatershedParameters


@dataclass(frozen=True, kw_only=True)
class SessionParameters(WatershedParameters):
    """Settings of a `Session`, and of `propagate`.

    Example:
        >>> classicseg.SessionParameters(rule="primitives").merge_level
        0.5
    """

    rule: str = parameter(
        "walk",
        _(
            "How a structure is propagated: walk decides it in 3D by a random walk, patches follows "
            "the image from slice to slice, and primitives is the paper's rule"
        ),
        choices=("walk", "patches", "primitives"),
    )
