"""Parameter sets that describe themselves, so that each default and range is written once."""

from __future__ import annotations

import dataclasses
import math
import numbers
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from .errors import InputError


@dataclass(frozen=True)
class Spec:
    """What a command line, a panel or a parameter node needs to know of one parameter."""

    default: Any
    help: str
    kind: type
    low: float = -math.inf
    high: float = math.inf
    unit: str = ""
    choices: tuple[Any, ...] = ()

    def checked(self, name: str, value: Any) -> Any:
        """The value as a plain Python type, or an error that states what is allowed."""
        if value is None and self.default is None:
            return None
        accepted = {int: numbers.Integral, float: numbers.Real, bool: (bool, np.bool_), str: str}
        right_kind = isinstance(value, accepted[self.kind])  # type: ignore[arg-type]
        if not right_kind or (isinstance(value, bool) and self.kind is not bool):
            wanted = {int: "a whole number", float: "a number", bool: "True or False", str: "text"}
            raise InputError(f"{name} must be {wanted[self.kind]}, not {value!r}.")
        if self.choices and value not in self.choices:
            allowed = ", ".join(map(str, self.choices))
            raise InputError(f"{name} must be one of {allowed}, not {value!r}.")
        if self.kind in (int, float) and not (
            math.isfinite(value) and self.low <= value <= self.high
        ):
            raise InputError(f"{name} must be {self.limits}, not {value}.")
        return self.kind(value)

    @property
    def limits(self) -> str:
        if math.isinf(self.high):
            return "finite" if math.isinf(self.low) else f"at least {self.low:g}"
        return f"from {self.low:g} to {self.high:g} {self.unit}".strip()


def _(text: str) -> str:
    """Marks a parameter's help for Slicer's translation tools. The panels look it up."""
    return text


def parameter(default: Any, help: str, *, kind: type | None = None, **details: Any) -> Any:
    """A dataclass field with a `Spec`. A default of None means "found automatically"."""
    spec = Spec(default, help, kind or type(default), **details)
    return dataclasses.field(default=default, metadata={"spec": spec})


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """Base of every method's parameters. Values are checked when they are set."""

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.checked(name, getattr(self, name)))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        return {field.name: field.metadata["spec"] for field in dataclasses.fields(cls)}


Kind = TypeVar("Kind", bound=Parameters)


def checked_parameters(parameters: Parameters | None, kind: type[Kind]) -> Kind:
    """The defaults for None."""
    if parameters is None:
        return kind()
    if not isinstance(parameters, kind):
        raise InputError(f"parameters must be a classicseg.{kind.__name__}, not {parameters!r}.")
    return parameters
