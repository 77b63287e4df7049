"""Slicer's `qt` module: real Qt 5.15 from PyQt5, under PythonQt's rules.

- A Qt property is an attribute, and calling it fails.
- A wrapper takes no new attributes, and a method no keyword arguments and no numpy values.
- Signals are connected by their C++ signature. A slot gets as many arguments as it declares, and a
  `functools.partial` gets all.
- An exception in a slot does not reach the sender. It is kept in `FAULTS`, where tests look.
"""

import inspect
import sys
import traceback
import types

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets, sip, uic

FAULTS = []


def unwrap(value):
    if isinstance(value, np.generic | np.ndarray):
        raise TypeError(f"A numpy value was passed to Qt: {value!r}")
    if isinstance(value, list | tuple):
        return [unwrap(part) for part in value]
    return object.__getattribute__(value, "_real") if isinstance(value, Wrapper) else value


def wrap(value):
    if isinstance(value, list):
        return tuple(map(wrap, value))
    return Wrapper(value) if isinstance(value, sip.simplewrapper) else value


def _positional(function, name):
    def call(*arguments, **keywords):
        if keywords:
            raise TypeError(f"{name} takes no keyword arguments")
        return wrap(function(*map(unwrap, arguments)))

    return call


def _property(real, name):
    if not isinstance(real, QtCore.QObject):
        return None
    meta = real.metaObject()
    index = meta.indexOfProperty("objectName" if name == "name" else name)
    return meta.property(index) if index >= 0 else None


class Wrapper:
    def __init__(self, real):
        object.__setattr__(self, "_real", real)

    def __getattr__(self, name):
        real = unwrap(self)
        if (found := _property(real, name)) is not None:
            return wrap(found.read(real))
        member = getattr(real, name)
        if isinstance(member, QtCore.pyqtBoundSignal):
            return types.SimpleNamespace(connect=lambda slot: member.connect(_guarded(slot)))
        return _positional(member, name) if callable(member) else wrap(member)

    def __setattr__(self, name, value):
        real, value = unwrap(self), unwrap(value)
        found = _property(real, name)
        if found is None or not found.isWritable():
            raise AttributeError(f"{type(real).__name__} has no writable property {name}")
        setter = getattr(real, "set" + name[0].upper() + name[1:], None)
        if setter is not None and not name.startswith("current"):
            setter(value)  # Strict about types, where QVariant would convert anything.
        elif not found.write(real, value):
            raise TypeError(f"{name} cannot be {value!r}")

    def __eq__(self, other):
        return unwrap(self) is unwrap(other)

    def __hash__(self):
        return id(unwrap(self))

    def className(self):
        return unwrap(self).metaObject().className()

    def connect(self, signature, slot):
        real, guarded = unwrap(self), _guarded(slot)
        _signal(real, signature).connect(guarded)
        vars(real).setdefault("_slots", {})[signature, slot] = guarded

    def disconnect(self, signature, slot):
        real = unwrap(self)
        _signal(real, signature).disconnect(real._slots.pop((signature, slot)))


def _signal(real, signature):
    known = signature in getattr(real, "SIGNATURES", ())
    if not known and real.metaObject().indexOfSignal(signature) < 0:
        raise ValueError(f"{type(real).__name__} has no signal {signature}")
    signal = getattr(real, signature.partition("(")[0])
    count = 0 if signature.endswith("()") else signature.count(",") + 1
    return types.SimpleNamespace(
        connect=lambda slot: signal.connect(slot.for_count(count)),
        disconnect=lambda slot: signal.disconnect(slot.for_count(count)),
    )


def _guarded(slot):
    most = None
    if inspect.isfunction(slot) or inspect.ismethod(slot):
        kinds = [one.kind for one in inspect.signature(slot).parameters.values()]
        if inspect.Parameter.VAR_POSITIONAL not in kinds:
            most = kinds.count(inspect.Parameter.POSITIONAL_OR_KEYWORD)
    sent = [None]

    def guarded(*arguments):
        try:
            slot(*map(wrap, arguments[: sent[0]][:most]))
        except Exception:
            FAULTS.append(traceback.format_exc())

    def for_count(count):
        sent[0] = count
        return guarded

    guarded.for_count = for_count
    return guarded


class WrappedClass:
    def __init__(self, real):
        self._real = real

    def __call__(self, *arguments, **keywords):
        return _positional(self._real, self._real.__name__)(*arguments, **keywords)

    def __getattr__(self, name):
        member = getattr(self._real, name)
        if isinstance(member, type):  # As in Qt.AlignmentFlag.AlignLeft, which is Qt 6's way
            raise AttributeError(f"{self._real.__name__}.{name} is not in PythonQt")
        return _positional(member, name) if callable(member) else member


class _UiLoader:
    def load(self, file):
        return uic.loadUi(file.fileName())


class _FileDialog:
    """The user's answers are put in `ANSWERS`. PythonQt gives the path alone, without the filter."""

    @staticmethod
    def getOpenFileName(parent, title, start, kinds):
        return str(ANSWERS.pop(0))

    getSaveFileName = getOpenFileName

    @staticmethod
    def getExistingDirectory(parent, title, start):
        return str(ANSWERS.pop(0))


ANSWERS = []


def _lookup(name):
    own = {"QFileDialog": _FileDialog}
    for module in (QtWidgets, QtGui, QtCore):
        if name in own or (name.startswith("Q") and hasattr(module, name)):
            return WrappedClass(own.get(name) or getattr(module, name))
    if name == "QUiLoader":
        return lambda: Wrapper(_UiLoader())
    raise AttributeError(name)


def add_module(name, **members):
    module = sys.modules[name] = types.ModuleType(name)
    vars(module).update(members)
    return module


def install():
    add_module("qt", __getattr__=_lookup)
