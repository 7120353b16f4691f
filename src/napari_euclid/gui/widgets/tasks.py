"""Jobs in napari's thread worker, with their stage, their progress, Stop and their errors."""

import atexit
import logging
import threading
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from napari.qt.threading import create_worker
from qtpy.QtCore import QCoreApplication, QObject, Qt, QThreadPool, QTimer, Signal
from qtpy.QtWidgets import QHBoxLayout, QProgressBar, QPushButton, QVBoxLayout, QWidget

from napari_euclid._memory import within_memory
from napari_euclid._messages import InputError, Job, Progress, quietly
from napari_euclid._threads import STACK
from napari_euclid.gui.widgets.garbage import collector
from napari_euclid.gui.widgets.pace import Pace
from napari_euclid.gui.widgets.text import Message, Words
from napari_euclid.readers import ReadError

# Qt allows one thread a core, so on a small machine a click would wait for a fit to end.
_THREADS = 8
_BAR_STEPS = 1000
_TIMED_AFTER = 2.0  # seconds


def in_words(error: BaseException) -> str:
    """What to tell the user of an exception."""
    if isinstance(error, InputError | ReadError):
        return str(error)
    if isinstance(error, MemoryError):
        return "This needs more memory than is free: use larger elements or fewer snapshots."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A file'} cannot be used ({error.strerror}): choose another."
    logging.getLogger(__name__).error("Unexpected failure", exc_info=error)
    return f"An unexpected error ended this step; please report it. {type(error).__name__}: {error}"


def as_job(stage: str, function: Callable[..., Any], *arguments: Any) -> Job[Any]:
    """A plain call as a job of one stage."""
    yield Progress(stage)
    return function(*arguments)


@dataclass(eq=False)
class _Task:
    on_result: Callable[[Any], object] | None
    stop: threading.Event = field(default_factory=threading.Event)
    result: Any = None
    error: str | None = None
    complete: bool = False


_workers: dict[_Task, Any] = {}  # of all runners, until each has finished


@cache
def pool() -> QThreadPool:
    """Our own threads: Qt's global pool, and its settings, are napari's."""
    threads = QThreadPool()
    threads.setMaxThreadCount(_THREADS)
    threads.setStackSize(STACK)

    def end() -> None:
        _stop_all(list(_workers))
        threads.waitForDone()

    QCoreApplication.instance().aboutToQuit.connect(end)  # type: ignore[union-attr]
    atexit.register(end)  # a script may end with no event loop
    return threads


def _drive(job: Job[Any], task: _Task) -> Generator[tuple[_Task, Progress], None, _Task]:
    # The job is closed in its own thread, where it entered JAX's per-thread contexts.
    try:
        with within_memory(), closing(quietly(job)) as steps:
            while not task.stop.is_set():
                yield task, next(steps)
    except StopIteration as end:
        task.result, task.complete = end.value, True
    except (Exception, SystemExit) as error:  # the worker loses RuntimeError and SystemExit
        task.error = in_words(error)
    return task


def _finished(task: _Task) -> None:
    del _workers[task]
    if not _workers:
        collector().hand_back()


def _stop_all(tasks: list[_Task], _: QObject | None = None) -> None:
    for task in tasks:
        task.stop.set()


class Runner(QObject):
    """Runs one job at a time, and stops it on being destroyed. Signals reach the main thread."""

    started = Signal()
    progressed = Signal(object)  # Progress
    busy_changed = Signal(bool)
    failed = Signal(str)
    stopped = Signal()
    pacing = Pace

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._tasks: list[_Task] = []  # still in their threads; only the last may be current
        self._current: _Task | None = None
        self.error = ""  # of the last job
        self.pace = self.pacing()
        self.destroyed.connect(partial(_stop_all, self._tasks))

    @property
    def busy(self) -> bool:
        return self._current is not None

    def start(self, job: Job[Any], on_result: Callable[[Any], object] | None = None) -> None:
        """Run `job`, in place of any that is running; `on_result` is called in the main thread."""
        self.stop()
        self._current, self.error = _Task(on_result), ""
        self.pace = self.pacing()
        self._tasks.append(self._current)
        task = self._current
        worker = _workers[task] = create_worker(_drive, job, task)
        worker.finished.connect(partial(_finished, task))
        worker.yielded.connect(self._on_progress, Qt.ConnectionType.QueuedConnection)
        worker.returned.connect(self._on_end, Qt.ConnectionType.QueuedConnection)
        collector().take_over()
        pool().start(worker)
        self.started.emit()
        self.busy_changed.emit(True)

    def stop(self) -> None:
        """Ask the job to stop. It does at its next progress record, and its result is dropped."""
        _stop_all(self._tasks)

    def stop_with(self, window: QObject) -> None:
        window.destroyed.connect(partial(_stop_all, self._tasks))

    def fail(self, text: str) -> None:
        self.error = text
        self.failed.emit(text)

    def forget_error(self) -> None:
        """For when its cause may be gone."""
        if self.error:
            self.fail("")

    def _on_progress(self, report: tuple[_Task, Progress]) -> None:
        task, progress = report
        if not task.stop.is_set():
            self.pace.note(progress)
            self.progressed.emit(progress)

    def _on_end(self, task: _Task) -> None:
        self._tasks.remove(task)
        if task is not self._current:
            return
        self._current = None
        if task.error is not None:
            self.fail(task.error)
        elif task.stop.is_set() or not task.complete:
            self.stopped.emit()
        elif task.on_result is not None:
            try:
                task.on_result(task.result)
            except Exception as error:
                self.fail(in_words(error))
        self.busy_changed.emit(self.busy)


class TaskPanel(QWidget):
    """A runner's stage, progress, Stop and error. It takes no room while it has nothing to say.

    A `runner` from outside goes on when the panel is gone.
    """

    def __init__(self, runner: Runner | None = None) -> None:
        super().__init__()
        self.runner = runner = Runner(self) if runner is None else runner
        self.start, self.fail = runner.start, runner.fail
        self.progressed, self.busy_changed = runner.progressed, runner.busy_changed
        self.failed, self.stopped = runner.failed, runner.stopped
        self.stage, self.times = Words(), Words()
        self.bar = QProgressBar()
        self.bar.setTextVisible(False)
        self.bar.setMaximumHeight(10)
        self.stop_button = QPushButton("Stop")
        self.stop_button.clicked.connect(self.stop)
        self.message = Message()

        self._running = QWidget()
        told = QVBoxLayout()
        told.setSpacing(2)
        told.addWidget(self.stage)
        told.addWidget(self.bar)
        told.addWidget(self.times)
        row = QHBoxLayout(self._running)
        row.setContentsMargins(0, 0, 0, 0)
        row.addLayout(told, 1)
        row.addWidget(self.stop_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._running)
        layout.addWidget(self.message)

        self._ticking = QTimer(self, interval=1000)
        self._ticking.timeout.connect(self._show_pace)
        runner.started.connect(self._on_start)
        runner.progressed.connect(self._on_progress)
        runner.busy_changed.connect(self._running.setVisible)
        runner.failed.connect(self.message.error)
        runner.stopped.connect(self._on_stop)
        self._on_start()
        self._running.setVisible(runner.busy)
        self.message.error(runner.error)

    @property
    def busy(self) -> bool:
        return self.runner.busy

    def stop(self) -> None:
        self.runner.stop()
        self.stage.setText("Stopping")
        self.stop_button.setEnabled(False)

    def _on_start(self) -> None:
        self.message.clear()
        self.stage.setText("Starting")
        self._ticking.start()
        self._show_pace()
        self.stop_button.setEnabled(True)

    def _on_progress(self, progress: Progress) -> None:
        count = f": {progress.done:,} of {progress.total:,}" if progress.total else ""
        self.stage.setText(progress.stage[:1].upper() + progress.stage[1:] + count)
        self._show_pace()

    def _show_pace(self) -> None:
        if not self.busy:
            self._ticking.stop()
            return
        reading = self.runner.pace.reading()
        self.bar.setRange(0, _BAR_STEPS * (reading.share is not None))
        self.bar.setValue(round(_BAR_STEPS * (reading.share or 0.0)))
        self.times.setText(str(reading))
        self.times.setVisible(reading.gone > _TIMED_AFTER)

    def _on_stop(self) -> None:
        self.message.note("Stopped.")
