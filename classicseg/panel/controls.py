"""Controls that show a setting and change it. Ranges, units and defaults come from the parameters."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import qt
from slicer.i18n import tr as _
from slicer.i18n import translate

from ..core.parameters import Parameters, Spec
from ..mrml.nodes import Node
from ..mrml.settings import Settings
from ..mrml.watch import SceneWatch
from .choice import NodeChoice
from .widgets import Widget, fill_combo, row_of

_FARTHEST = 10**9  # A spin box needs finite limits.


class Controls:
    """`changed` is called with a setting's name after the user has changed it.

    `stale` is called when the controls may no longer show the settings. It must not change the scene.
    """

    def __init__(
        self, settings: Settings, changed: Callable[[str], object], stale: Callable[[], object]
    ) -> None:
        self.settings, self._changed, self._stale = settings, changed, stale
        self.watch = SceneWatch(settings.scene, stale)
        self.editors: dict[str, Widget] = {}
        self.switches: dict[str, Widget] = {}
        self._showers: list[Callable[[], object]] = []
        self._choices: list[NodeChoice] = []
        self._showing = self._closed = False

    @contextmanager
    def showing(self) -> Iterator[None]:
        """Show the settings. Until the block ends, a control that changes is not the user's doing."""
        before, self._showing = self._showing, True
        try:
            for show in self._showers:
                show()
            yield
        finally:
            self._showing = before

    def close(self) -> None:
        """Part the controls from the settings and the scene for good."""
        self._closed = True
        self.watch.close()
        while self._choices:
            self._choices.pop().close()

    def listen(self, widget: Widget, signal: str, action: Callable[[], object]) -> None:
        """For the user's changes alone. A node selector needs `node`."""

        def heard() -> None:
            if self._listening():
                action()

        widget.connect(signal, heard)

    def node(self, selector: Widget, role: str, first: Callable[[], Node] | None = None) -> None:
        """`first` suggests a node until the role has held one. A deleted node leaves it empty."""
        settings = self.settings

        def choose(node: Node) -> None:
            if node is not settings.reference(role):
                settings.refer(role, node)
                self._changed(role)

        def show() -> None:
            if first is not None:
                settings.refer_at_first(role, first)
            choice.show(settings.reference(role))

        choice = NodeChoice(selector, settings.scene, self._listening, choose, self._stale)
        self._choices.append(choice)
        self._showers.append(show)

    def check(self, box: Widget, key: str) -> None:
        """The state in the .ui file is the default."""
        default = bool(box.checked)
        self._store_on(box, "toggled(bool)", key, lambda: bool(box.checked))
        self._showers.append(lambda: box.setChecked(self.settings.get(key, default)))

    def text(self, edit: Widget, key: str) -> None:
        def show() -> None:
            if edit.text != self.settings.get(key, ""):
                edit.text = self.settings.get(key, "")

        self._store_on(edit, "textEdited(QString)", key, lambda: edit.text)
        self._showers.append(show)

    def radios(self, buttons: Mapping[str, Widget], key: str) -> Callable[[], str]:
        """Returns a getter of the choice. The button checked in the .ui file is the default."""

        def checked() -> str:
            return next(name for name, button in buttons.items() if button.checked)

        spec = Spec(checked(), "", str, choices=tuple(buttons))
        for button in buttons.values():
            self._store_on(button, "clicked()", key, checked)
        self._showers.append(lambda: buttons[self.settings.value(key, spec)].setChecked(True))
        return lambda: str(self.settings.value(key, spec))

    def segment(self, combo: Widget, role: str, key: str) -> None:
        """One segment of the node in a role, or all of them."""

        def show() -> None:
            node, items = self.settings.reference(role), {"": _("All segments")}
            if node is not None and node.IsA("vtkMRMLSegmentationNode"):
                segments = node.GetSegmentation()
                items |= {n: segments.GetSegment(n).GetName() for n in segments.GetSegmentIDs()}
            fill_combo(combo, items, "" if node is None else self.settings.get(key, ""))
            combo.enabled = len(items) > 1

        self._store_on(combo, "currentIndexChanged(int)", key, lambda: combo.currentData or "")
        self._showers.append(show)

    def parameters(
        self, grid: Widget, kind: type[Parameters], labels: Mapping[str, str], tasks: str = ""
    ) -> None:
        """A row in a grid layout for each labelled parameter, shown for the given tasks."""
        for name, text in labels.items():
            spec = kind.specs()[name]
            label, editor = qt.QLabel(text), self._editor(name, spec)
            row = grid.rowCount()
            for column, widget in enumerate((label, editor)):
                widget.toolTip = _tip(kind, name)
                widget.setProperty("tasks", tasks)
                grid.addWidget(widget, row, column)
        grid.setColumnStretch(1, 1)

    def slider(self, slider: Widget, kind: type[Parameters], name: str) -> None:
        slider.toolTip = _tip(kind, name)
        self._number(slider, name, kind.specs()[name])

    def suggest(self, name: str, value: float) -> None:
        """What an automatic parameter's box shows, and starts from when it is set by hand."""
        if not self.switches[name].checked:
            spin = self.editors[name]
            spin.decimals, spin.singleStep = _decimals(value), 10.0 ** (2 - _decimals(value))
            spin.value, spin.visible = float(value), True

    def restore_defaults(self) -> None:
        self.settings.unset(*self.editors)
        self._changed("")

    def _listening(self) -> bool:
        return not (self._showing or self._closed or self.watch.changing)

    def _editor(self, name: str, spec: Spec) -> Widget:
        if spec.kind is bool:
            self.editors[name] = box = qt.QCheckBox()
            box.checked = spec.default
            self.check(box, name)
            return box
        if spec.choices:
            return self._choice(name, spec)
        spin = qt.QSpinBox() if spec.kind is int else qt.QDoubleSpinBox()
        spin.keyboardTracking = False
        spin.suffix = f" {spec.unit}" if spec.unit else ""
        self._number(spin, name, spec)
        if spec.default is not None:
            return spin
        self.switches[name] = switch = qt.QCheckBox(_("Set by hand"))
        self._store_on(
            switch, "toggled(bool)", name, lambda: spin.value if switch.checked else None
        )
        row = row_of(switch, spin)
        row.layout().setStretch(1, 1)
        return row

    def _choice(self, name: str, spec: Spec) -> Widget:
        values = [None] * (spec.default is None) + list(spec.choices)
        self.editors[name] = combo = qt.QComboBox()
        for value in values:
            combo.addItem(_("automatic") if value is None else f"{value} {spec.unit}".strip())
        self._store_on(combo, "currentIndexChanged(int)", name, lambda: values[combo.currentIndex])
        self._showers.append(
            lambda: combo.setCurrentIndex(values.index(self.settings.value(name, spec)))
        )
        return combo

    def _number(self, spin: Widget, name: str, spec: Spec) -> None:
        if spec.kind is float:
            spin.decimals = 3 if spec.high < 0.9 or spec.default is None else 2
            spin.singleStep = 0.01 if spec.high < 1 else 0.1 if spec.high <= 10 else 1.0
        spin.minimum = spec.kind(max(spec.low, -_FARTHEST))
        spin.maximum = spec.kind(min(spec.high, _FARTHEST))

        def show() -> None:
            value = self.settings.value(name, spec)
            if name in self.switches:
                self.switches[name].checked = spin.enabled = spin.visible = value is not None
            if value is not None and value != spin.value:
                if spec.kind is float and round(value, spin.decimals) != value:
                    spin.decimals = max(spin.decimals, _decimals(value))
                spin.value = value

        self.editors[name] = spin
        signal = "valueChanged(int)" if spec.kind is int else "valueChanged(double)"
        self._store_on(spin, signal, name, lambda: spin.value)
        self._showers.append(show)

    def _store_on(self, widget: Widget, signal: str, key: str, value: Callable[[], Any]) -> None:
        def store() -> None:
            self.settings.set(key, value())
            self._changed(key)

        self.listen(widget, signal, store)


def _decimals(value: float) -> int:
    """Enough for four significant digits."""
    return min(max(3 - math.floor(math.log10(abs(value) or 1)), 0), 12)


def _tip(kind: type[Parameters], name: str) -> str:
    spec = kind.specs()[name]
    # Slicer's name for the file that holds a text: its folder and its stem.
    module = next(base for base in kind.__mro__ if name in vars(base)).__module__
    text = translate(".".join(module.split(".")[-2:]), spec.help)
    if spec.unit:
        text = _("{help}, in {unit}").format(help=text, unit=spec.unit)
    if spec.default is None or spec.kind is bool:
        return f"{text}."
    return str(_("{help}. Default: {value}.").format(help=text, value=spec.default))
