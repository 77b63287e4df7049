"""The public interface as lines of text: ``python -m Testing.support.interface`` prints them."""

import argparse
import dataclasses
import importlib
import inspect
import sys

import classicseg
from classicseg.brain.peaks import Peaks
from classicseg.cli import make_parser
from classicseg.core.parameters import Parameters
from classicseg.denoising.noise import Noise
from classicseg.imageops.histogram import Histogram
from classicseg.measure.overlap import Agreement
from classicseg.measure.volumes import SegmentVolume
from classicseg.shape.train import CaseReport
from Testing.support.scans import REPOSITORY

MODULES = ("RobustSeg", "WatershedSeg", "ShapeModelSeg")
# Of these classes, the other members are their inner workings.
NARROWED = {
    "ShapeModel": {"segments", "cases", "plane", "variances", "surfaces"},
    "Primitives": {"basins", "noise", "warnings", "labels", "estimates"},
}
# Of the logic classes, these members serve the panels alone, and may change.
PANELS_ONLY = {
    *("axisAcross", "moduleName", "previewGrowth", "savedSessionNodes"),
    *("sessionStatus", "slicePlace", "takeOverEdits"),
}
RECORDS = (Agreement, CaseReport, Histogram, Noise, Peaks, SegmentVolume)


def arguments(name, function):
    """A line for each argument, so that adding an optional one changes no line."""
    required = []
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({'' if one.kind is one.KEYWORD_ONLY else f'{place}: '}{one.name})"
        required += [one.name] * (one.default is one.empty)
    yield f"{name} requires {', '.join(required) or 'nothing'}"


def members(name, kind, wanted=None):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = dir(Exception) + dir(Parameters)
    for member in sorted({*fields, *dir(kind)} - set(inherited)):
        if not member.startswith("_") and (wanted is None or member in wanted):
            found = getattr(kind, member, None)
            if inspect.isroutine(found) and not hasattr(found, "attrname"):
                yield from arguments(f"{name}.{member}", found)
            else:
                yield f"{name}.{member}"


def library():
    for name in classicseg.__all__:
        yield name
        thing = getattr(classicseg, name)
        if inspect.isfunction(thing) or name in (
            "Volume",
            "Segment",
            "Segmentation",
            "TrainingCase",
        ):
            yield from arguments(name, thing)
        if inspect.isclass(thing):
            yield from members(name, thing, NARROWED.get(name))


def records():
    """What public functions return or hold, though the classes themselves are not offered."""
    for kind in RECORDS:
        yield from (f"{kind.__name__}.{field.name}" for field in dataclasses.fields(kind))


def command_line(parser=None, command="classicseg"):
    for action in (parser or make_parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from command_line(inner, f"{command} {name}")
        elif action.dest != "help":
            for flag in action.option_strings or [action.metavar]:
                yield from (
                    f"{command} {flag} {choice}".strip() for choice in action.choices or [""]
                )


def logic_classes():
    return [getattr(importlib.import_module(f"{name}Lib"), f"{name}Logic") for name in MODULES]


def logics():
    for kind in logic_classes():
        yield from members(kind.__name__, kind, set(dir(kind)) - PANELS_ONLY)
        attributes = vars(kind(scene=object()))
        yield from (f"{kind.__name__}.{name}" for name in attributes if not name.startswith("_"))


if __name__ == "__main__":
    sys.path += [str(REPOSITORY / name) for name in MODULES]
    print(*library(), *records(), *command_line(), *logics(), sep="\n")
