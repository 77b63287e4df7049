"""The API reference, from docstrings and parameter specs.

``python -m Testing.support.reference`` writes docs/api.md.
"""

import dataclasses
import inspect
import math
import re
import sys
import textwrap
from functools import cached_property

import classicseg
from classicseg.core.parameters import Parameters
from classicseg.core.progress import silent
from Testing.support.interface import MODULES, NARROWED, PANELS_ONLY, RECORDS, logic_classes
from Testing.support.scans import REPOSITORY

PAGE = REPOSITORY / "docs" / "api.md"

_HEADING = re.compile(r"^(Args|Attributes|Returns|Raises|References|Example):\n", re.MULTILINE)
_LISTS = {"Args": "Argument", "Attributes": "Attribute", "Raises": "Raises"}
# Each topic has the names from these packages, in this order.
_TOPICS = {
    "Volumes, segments and errors": ("core", "imageops"),
    "Files": ("io",),
    "Skull stripping and tissues": ("brain", "tissues"),
    "Brain structures": ("structures",),
    "Intensity classes": ("robust",),
    "Objects": ("objects",),
    "Denoising, watershed and region growing": ("denoising", "watershed", "growing"),
    "Slice propagation": ("propagation",),
    "Shape models": ("shape",),
    "Measuring": ("measure",),
    "Batches": ("batch",),
}
_INTRODUCTION = """\
# API reference

`python -m Testing.support.reference` writes this page from the docstrings and the parameter specs.
[Scripting](scripting.md) is the introduction, and says what stays stable. The examples assume
`import classicseg` and `import numpy as np`; some write small files in the working directory."""
_LOGIC_INTRODUCTION = """\
## Logic classes

These examples are for Slicer's Python console. `logic` is an instance of the class, and `getNode`
is `slicer.util.getNode`. All three classes have the methods of `SceneLogic`."""


def sections(thing):
    """A docstring's parts by heading. What precedes the first heading is under ""."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if inspect.isclass(thing) and text.startswith(f"{thing.__name__}("):  # Made by dataclass
        text = ""
    description, *rest = _HEADING.split(text)
    bodies = [textwrap.dedent(body).strip() for body in rest[1::2]]
    return {"": description.strip(), **dict(zip(rest[::2], bodies, strict=True))}


def entries(section):
    """The names and texts of a section such as Args, whose entries go on in indented lines."""
    lines = re.sub(r"\n\s+", " ", section).splitlines()
    return [tuple(line.partition(": ")[::2]) for line in lines]


def library():
    """The public functions and classes, and the records that they return."""
    offered = [getattr(classicseg, name) for name in classicseg.__all__]
    return [thing for thing in (*offered, *RECORDS) if callable(thing)]


def members(kind):
    """The public methods and properties that a class defines itself, by name."""
    found = {}
    for name, member in vars(kind).items():
        if name.startswith("_") or name not in NARROWED.get(kind.__name__, [name]):
            continue
        if isinstance(member, property | cached_property):
            found[name] = member
        elif inspect.isroutine(member):
            found[name] = getattr(kind, name)
    return found


def logic_methods():
    """Each logic class with its public methods by name, the base of them all first."""
    kinds = logic_classes()
    shared = kinds[0].__base__
    methods = {shared: members(shared)}
    for kind in kinds:
        own = kind.__mro__[: kind.__mro__.index(shared)]
        methods[kind] = {
            name: method
            for base in own
            for name, method in members(base).items()
            if name not in PANELS_ONLY
        }
    return methods


def _call(name, function):
    """How a function is called, without the annotations, which vary with the version of Python."""
    words = []
    for one in inspect.signature(function).parameters.values():
        if one.kind is one.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if one.default is not one.empty:
            words.append(f"{one.name}={'silent' if one.default is silent else repr(one.default)}")
        elif one.name != "self":
            words.append(one.name)
    return f"{name}({', '.join(words)})"


def _table(headings, rows):
    lines = [" | ".join(cell.replace("|", r"\|") for cell in row) for row in (headings, *rows)]
    first, *rest = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(headings) + "|", *rest])


def _allowed(spec):
    if spec.choices:
        return ", ".join(f"`{choice!r}`" for choice in spec.choices)
    if spec.kind in (bool, str):
        return "`True`, `False`" if spec.kind is bool else "text"
    unit = f" ({spec.unit})" if spec.unit and math.isinf(spec.high) else ""
    return spec.limits + unit


def _parameter_table(kind):
    rows = [
        (f"`{name}`", f"`{spec.default!r}`", _allowed(spec), spec.help)
        for name, spec in kind.specs().items()
    ]
    return _table(("Parameter", "Default", "Allowed", "Meaning"), rows)


def _docstring(thing):
    for heading, body in sections(thing).items():
        if heading == "Example":
            yield f"```{'pycon' if body.startswith('>>>') else 'python'}\n{body}\n```"
        elif heading in _LISTS:
            rows = [(f"`{name}`", text) for name, text in entries(body)]
            if heading == "Attributes" and (public := NARROWED.get(thing.__name__)):
                rows = [row for row in rows if row[0].strip("`") in public]
            if rows:
                yield _table((_LISTS[heading], "When" if heading == "Raises" else "Meaning"), rows)
        elif body:
            yield f"**{heading}:** {body}" if heading else body


def _function(name, function, level):
    yield f"{'#' * level} {name}"
    if callable(function):
        yield f"`{_call(name.rpartition('.')[2], function)}`"
    yield from _docstring(function)


def _class(kind, methods):
    yield f"### {kind.__name__}"
    if kind.__base__ in library():
        yield f"Extends [{kind.__base__.__name__}](#{kind.__base__.__name__.lower()})."
    yield from _docstring(kind)
    if issubclass(kind, Parameters):
        yield _parameter_table(kind)
    elif dataclasses.is_dataclass(kind) and "Attributes" not in sections(kind):
        names = [field.name for field in dataclasses.fields(kind)]
        public = [name for name in names if name in NARROWED.get(kind.__name__, names)]
        yield f"**Attributes:** {', '.join(f'`{name}`' for name in public)}"
    for name, member in methods.items():
        if member.__doc__ or not hasattr(kind.__base__, name):  # Else the base describes it.
            yield from _function(f"{kind.__name__}.{name}", member, 4)


def _topics():
    """The library by topic, functions first. A package without a topic is an error."""
    by_package = {package: [] for packages in _TOPICS.values() for package in packages}
    for thing in library():
        by_package[thing.__module__.split(".")[1]].append(thing)
    return {
        topic: sorted((one for name in packages for one in by_package[name]), key=inspect.isclass)
        for topic, packages in _TOPICS.items()
    }


def _links(things):
    return ", ".join(f"[{thing.__name__}](#{thing.__name__.lower()})" for thing in things)


def page():
    topics, logics = _topics(), logic_methods()
    contents = [(topic, _links(things)) for topic, things in topics.items()]
    blocks = [_INTRODUCTION, _table(("Topic", "Names"), [*contents, ("In Slicer", _links(logics))])]
    for topic, things in topics.items():
        blocks.append(f"## {topic}")
        for thing in things:
            if inspect.isclass(thing):
                blocks += _class(thing, members(thing))
            else:
                blocks += _function(thing.__name__, thing, 3)
    blocks.append(_LOGIC_INTRODUCTION)
    for kind, methods in logics.items():
        blocks += _class(kind, methods)
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    sys.path += [str(REPOSITORY / name) for name in MODULES]
    PAGE.write_text(page(), "utf-8", newline="\n")
