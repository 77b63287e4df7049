"""Imports point one way."""

import ast
import sys

import pytest

from Testing.support.scans import REPOSITORY

CORE = {"core", "numpy"}
BASE = CORE | {"imageops", "scipy"}
METHODS = {
    "brain",
    "robust",
    "objects",
    "tissues",
    "structures",
    "denoising",
    "watershed",
    "propagation",
    "growing",
    "shape",
}
LIBRARY = BASE | METHODS | {"io", "measure", "data"}
MRML = {"mrml", "slicer", "vtk"}
LOGIC = LIBRARY | MRML | {"public"}
QT = {"panel", "qt", "ctk"}
DESKTOP = {"SampleData", "SegmentEditorEffects", "qSlicerSegmentationsEditorEffectsPythonQt"}
MAY_IMPORT = {
    "core": CORE,
    "imageops": BASE,
    "io": BASE | {"SimpleITK", "pydicom", "tifffile", "imagecodecs", "PIL"},
    "measure": BASE,
    "registration": BASE,
    "robust": BASE,
    "objects": BASE | {"watershed", "measure"},
    "atlas": BASE | {"registration", "io"},
    "brain": BASE | {"atlas", "registration"},
    "tissues": BASE | {"brain", "atlas", "registration"},
    "structures": BASE | {"tissues", "brain", "atlas", "registration", "io"},
    "denoising": BASE,
    "watershed": BASE | {"denoising"},
    "propagation": BASE | {"watershed", "io"},
    "growing": BASE | {"denoising", "brain"},
    "shape": BASE | {"registration", "io", "measure"},
    "data": BASE | {"registration"},
    "batch": LIBRARY | {"distributed"},
    "public": LIBRARY | {"batch"},
    "cli": LIBRARY | {"batch"},
    "mrml": BASE | MRML | {"io", "measure", "batch"},
    "panel": BASE | MRML | QT | DESKTOP | {"data", "measure", "batch"},
    "logic": LOGIC,
    "widget": LOGIC | QT | DESKTOP | {"logic"},
}
LOGIC_FILES = {"__init__", "logic", "interactive", "binding", "structures", "cases", "examples"}


def modules():
    found = {}
    for top in ("classicseg", "RobustSeg", "WatershedSeg", "ShapeModelSeg"):
        root = REPOSITORY if top == "classicseg" else REPOSITORY / top
        for path in (REPOSITORY / top).rglob("*.py"):
            found[".".join(path.relative_to(root).with_suffix("").parts)] = path
    return found


MODULES = modules()


def layer_of(name):
    top, *rest = name.split(".")
    if name not in MODULES:
        return top
    if top != "classicseg":
        return "logic" if rest and rest[0] in LOGIC_FILES else "widget"
    return {"__init__": "public", "__main__": "cli"}.get(rest[0], rest[0])


def imports_of(name):
    for node in ast.walk(ast.parse(MODULES[name].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parts = name.split(".")[: -node.level] if node.level else []
            source = ".".join([*parts, *filter(None, [node.module])])
            for alias in node.names:
                tried = f"{source}.{alias.name}", f"{source}.__init__"
                yield next((one for one in tried if one in MODULES), source)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_layer_imports_only_from_those_below_it(layer):
    members = [name for name in MODULES if layer_of(name) == layer]
    allowed = MAY_IMPORT[layer] | {layer} | sys.stdlib_module_names
    wrong = [
        (name, other)
        for name in members
        for other in imports_of(name)
        if layer_of(other) not in allowed
    ]
    assert members and not wrong


def test_every_file_has_a_layer_and_none_is_in_a_cycle():
    assert set(map(layer_of, MODULES)) == set(MAY_IMPORT)
    left = {name: set(imports_of(name)) & MODULES.keys() for name in MODULES}
    while free := {name for name, needs in left.items() if not needs & left.keys()}:
        left = {name: needs for name, needs in left.items() if name not in free}
    assert not left
