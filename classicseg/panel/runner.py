"""A logic method at work in the background, with its progress, its Cancel and its message."""

import logging
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from ..core.errors import Cancelled, ClassicSegError, message_for
from ..mrml.nodes import Node
from ..mrml.staging import Stages, stages_of
from .widgets import ERROR_COLOUR, note_label, row_of, set_note

_POLL = 0.01  # Seconds


class _Job:
    """What the two threads share. Only `work` and `progress` run on the worker's."""

    stages: Stages[Any]
    thread: threading.Thread

    def __init__(self, then: Callable[[Any], object]) -> None:
        self.then = then
        self.cancelled = False
        self.reached = 0.0, ""
        self.outcome: Any = None
        self.error: Exception | None = None

    def progress(self, fraction: float, step: str) -> None:
        if self.cancelled:
            raise Cancelled
        self.reached = fraction, step

    def work(self, compute: Callable[[], Any]) -> None:
        try:
            self.outcome = compute()
        except Exception as error:
            self.error = error


class Runner:
    """One job at a time. `changed` is called when one starts or ends."""

    def __init__(self, scene: Node, changed: Callable[[], object]) -> None:
        self.scene, self._changed = scene, changed
        self._job: _Job | None = None
        self._threads: list[threading.Thread] = []
        self._watched: list[Node] = []
        self._observers: list[tuple[Any, int]] = []
        self.progressBar = qt.QProgressBar()
        self.cancelButton = qt.QPushButton(_("Cancel"))
        self.cancelButton.toolTip = _("Stop, and leave the scene as it was.")
        self.cancelButton.connect("clicked()", lambda: self.cancel(_("Cancelled.")))
        self.messageLabel = note_label()
        self._row = row_of(self.progressBar, self.cancelButton)
        self._row.visible = False
        # Python threads starve while Slicer's event loop idles, so this timer never lets it.
        self._timer = qt.QTimer()
        self._timer.interval = 0
        self._timer.connect("timeout()", self._poll)

    @property
    def widgets(self) -> tuple[Any, Any]:
        return self._row, self.messageLabel

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(
        self,
        method: Callable[..., Any],
        *arguments: Any,
        then: Callable[[Any], object] = lambda outcome: None,
        needs: Iterable[Node] = (),
        **options: Any,
    ) -> None:
        """Call a logic's staged method, and `then` with what it returns.

        The job is given up if the scene is closed, or if a node among the arguments or in `needs`
        is deleted or moved.
        """
        self.cancel()
        self._job = job = _Job(then)
        job.stages = stages_of(method, *arguments, progress=job.progress, **options)
        self._watch(_nodes_in([arguments, list(options.values()), list(needs)]))
        self._row.visible = True
        self.say("")
        self._advance(job)
        self._changed()

    def cancel(self, message: str = "") -> None:
        """Answers at once. The thread ends at its next report of progress, and is not heard again."""
        if (job := self._job) is not None:
            job.cancelled = True
            self._end(job)
            self.say(message)
            self._changed()

    def close(self) -> None:
        self.cancel()
        self._timer.stop()
        self._timer.disconnect("timeout()", self._poll)
        for thread in self._threads:
            thread.join()

    def say(self, message: str, colour: str = "") -> None:
        set_note(self.messageLabel, message, colour)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show what goes wrong in the panel. Only a fault of ours is also logged with its trace."""
        self.say("")
        try:
            yield
        except (ClassicSegError, MemoryError) as error:
            self.say(message_for(error), ERROR_COLOUR)
        except Exception as error:
            logging.getLogger("classicseg").exception("Unexpected error")
            text = _("Unexpected error: {error}. The Python console has the details.")
            self.say(text.format(error=repr(error)), ERROR_COLOUR)

    def _poll(self) -> None:
        if self._threads:
            self._threads[-1].join(_POLL)
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if (job := self._job) is not None and job.thread not in self._threads:
            self._advance(job)
            self._changed()
        elif job is not None:
            fraction, step = job.reached
            self.progressBar.value = round(100 * float(fraction))
            self.progressBar.format = f"{step}  %p%"
        if not self._threads:
            self._timer.stop()

    def _advance(self, job: _Job) -> None:
        """Run the next stage on this thread, up to the next piece of computing or to the end."""
        with self.reporting():
            try:
                if job.error is not None:
                    raise job.error
                compute = job.stages.send(job.outcome)
            except StopIteration as end:
                self._end(job)
                job.then(end.value)
            except BaseException:
                self._end(job)
                raise
            else:
                job.thread = threading.Thread(target=job.work, args=(compute,), daemon=True)
                self._threads.append(job.thread)
                job.thread.start()
                self._timer.start()

    def _end(self, job: _Job) -> None:
        self._job, self._watched = None, []
        for subject, tag in self._observers:
            subject.RemoveObserver(tag)
        self._observers = []
        self._row.visible = False
        self.progressBar.value = 0
        job.stages.close()

    def _watch(self, nodes: list[Node]) -> None:
        self._watched = nodes
        scene, moved = self.scene, slicer.vtkMRMLTransformableNode.TransformModifiedEvent
        events = [(scene, scene.StartCloseEvent), (scene, scene.NodeRemovedEvent)]
        self._observers = [(s, s.AddObserver(event, self._onSceneChanged)) for s, event in events]
        self._observers += [
            (node, node.AddObserver(moved, self._onMoved))
            for node in nodes
            if node.IsA("vtkMRMLScalarVolumeNode")
        ]

    def _onSceneChanged(self, caller: Any, event: str) -> None:
        if self.scene.IsClosing():
            self.cancel()
        elif gone := [node for node in self._watched if not self.scene.IsNodePresent(node)]:
            self.cancel(_("Stopped, because {name} was deleted.").format(name=gone[0].GetName()))

    def _onMoved(self, node: Node, event: str) -> None:
        if self._job is not None and not self._job.stages.gi_running:  # type: ignore[attr-defined]
            self.cancel(_("Stopped, because {name} was moved.").format(name=node.GetName()))


def _nodes_in(value: Any) -> list[Node]:
    if isinstance(value, list | tuple):
        return [node for part in value for node in _nodes_in(part)]
    return [value] if isinstance(value, slicer.vtkMRMLNode) else []
