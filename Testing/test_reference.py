"""The docstrings are whole and true, and the API reference is made from them."""

import ast
import doctest
import inspect
import re

import numpy as np
import pytest

import classicseg
from Testing.support import reference
from Testing.support.reference import entries, sections

LIBRARY = {thing.__name__: thing for thing in reference.library()}
MEMBERS = {
    f"{name}.{member}": method
    for name, kind in LIBRARY.items()
    if inspect.isclass(kind)
    for member, method in reference.members(kind).items()
}
FUNCTIONS = {name: thing for name, thing in LIBRARY.items() if inspect.isfunction(thing)}
LOGIC = {
    f"{kind.__name__}.{name}": (kind, method)
    for kind, methods in reference.logic_methods().items()
    for name, method in methods.items()
}
CALLS = FUNCTIONS | {name: method for name, (_, method) in LOGIC.items()}
EXAMPLES = {name: one for name, one in (LIBRARY | MEMBERS).items() if ">>>" in (one.__doc__ or "")}
REFUSE_NOTHING = {"measure_volumes", "ShapeModelSegLogic.curves", "ShapeModelSegLogic.warnings"}
WITHOUT_A_PAPER = {"measure_volumes", "run_batch"}  # Beside those that read and write


def arguments_of(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def test_the_page_is_current():
    is_current = reference.PAGE.read_text("utf-8") == reference.page()
    assert is_current, "Run python -m Testing.support.reference"


def test_every_public_class_is_described():
    assert [name for name, thing in LIBRARY.items() if not sections(thing)[""]] == []


@pytest.mark.parametrize("name", CALLS)
def test_a_docstring_has_its_sections_and_describes_each_argument(name):
    function, found = CALLS[name], sections(CALLS[name])
    wanted = {"", "Example"}
    if not re.search(
        r"^None$|, None(Type)?\]$", str(inspect.signature(function).return_annotation)
    ):
        wanted.add("Returns")
    if name not in REFUSE_NOTHING:
        wanted.add("Raises")
    if name in FUNCTIONS.keys() - WITHOUT_A_PAPER and not name.startswith(("read_", "write_")):
        wanted.add("References")
    assert wanted - {heading for heading, body in found.items() if body} == set()
    described = [argument for argument, text in entries(found.get("Args", "")) if text]
    assert sorted(described) == sorted(arguments_of(function))
    assert name in LOGIC or name in EXAMPLES


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = inspect.cleandoc(EXAMPLES[name].__doc__), {"classicseg": classicseg, "np": np}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", LOGIC)
def test_a_logic_example_calls_its_method_and_only_real_ones_with_real_arguments(name):
    kind, method = LOGIC[name]
    owners, called = {"logic": kind(scene=object()), "classicseg": classicseg}, []
    for node in ast.walk(ast.parse(sections(method)["Example"])):
        match node:
            case ast.Call(ast.Attribute(ast.Name(owner), member)) if owner in owners:
                signature = inspect.signature(getattr(owners[owner], member))
                signature.bind(*node.args, **{word.arg: word.value for word in node.keywords})
                called.append(member)
    assert method.__name__ in called
