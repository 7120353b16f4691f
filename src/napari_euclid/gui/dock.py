"""The main dock: it leads through the seven steps, and shows what is done and what is missing."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox
from qtpy.QtCore import QEventLoop, QSize, Qt, QTimer
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QHideEvent, QKeySequence, QShortcut
from qtpy.QtWidgets import (
    QFileDialog,
    QGridLayout,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QSizePolicy,
    QSlider,
    QStackedWidget,
    QWidget,
)

from napari_euclid.gui import closing
from napari_euclid.gui.docks import show_docks
from napari_euclid.gui.documents import is_document
from napari_euclid.gui.forms import column, scrolling
from napari_euclid.gui.scene import scene_of
from napari_euclid.gui.session import session_of, unwrapped
from napari_euclid.gui.steps.boundaries import BoundariesStep
from napari_euclid.gui.steps.checks import ChecksStep
from napari_euclid.gui.steps.data import DataStep
from napari_euclid.gui.steps.fibres import FibresStep
from napari_euclid.gui.steps.fit import FitStep
from napari_euclid.gui.steps.mesh import MeshStep
from napari_euclid.gui.steps.results import ResultsStep
from napari_euclid.gui.tasks import TaskPanel, in_words
from napari_euclid.gui.text import Message, Words, tooltip
from napari_euclid.study.file import load_study

NAME = "Analysis (napari-euclid)"
DATA, MESH, BOUNDARIES, FIBRES, CHECKS, FIT, RESULTS = range(7)

_STEPS = (DataStep, MeshStep, BoundariesStep, FibresStep, ChecksStep, FitStep, ResultsStep)
# A sign as well as a colour, for those who cannot tell the colours apart.
_STATES = {
    "done": ("✓", "#3fa34d"),
    "missing": ("○", "#808080"),
    "optional": ("·", "#808080"),
    "stale": ("!", "#eba014"),
    "warning": ("!", "#eba014"),
    "busy": ("…", "#3d8fe0"),
    "failed": ("✕", "#dc3c3c"),
}


def show_dock(viewer: Any) -> "MainDock":
    """The viewer's main dock, opened if need be."""
    window = unwrapped(viewer).window
    dock: Any = next((w for w in window.dock_widgets.values() if isinstance(w, MainDock)), None)
    if dock is None:
        dock = MainDock(viewer)
        window.add_dock_widget(dock, name=NAME, area="right")
    dock.parentWidget().show()
    return dock


class MainDock(QWidget):
    """From a laboratory's files to the parameters of a law, step by step."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.viewer = unwrapped(napari_viewer)
        self.session, self.scene = session_of(self.viewer), scene_of(self.viewer)
        closing.guard_closing(self.viewer)
        self.steps: list[Any] = [step(self.viewer) for step in _STEPS]
        self.sample: Path | None = None  # the sample's study, if the last request opened it
        self.pages = QStackedWidget()
        for step in self.steps:
            step.setContentsMargins(0, 0, 3, 0)
            self.pages.addWidget(scrolling(step))
            step.status_changed.connect(self._update_soon)
        self.status, self.problem, self.message = Words(), Message(), Message()
        self.task, self.reading = TaskPanel(), TaskPanel(self.scene.specimen.task)
        self.retry = self._button("Try again", self.scene.specimen.retry, "Read the files again.")
        top = (self._file_bar(), self._step_bar(), self.status, self.problem, self.retry)
        bottom = (self.task, self.reading, self._view_bar())
        column(*top, self.message, self.pages, *bottom, into=self, stretch=len(top) + 1)
        self.setContentsMargins(4, 2, 4, 4)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        self.setMinimumWidth(400)
        self.setAcceptDrops(True)

        self._due = QTimer(self, singleShot=True, interval=0)
        self._due.timeout.connect(self._update)
        session = self.session
        for signal in (
            *(session.study_changed, session.saved, session.snapshot_changed, session.runs_changed),
            *(session.quality_changed, self.scene.changed, self.scene.specimen.changed),
        ):
            signal.connect(self._update_soon)
        self.scene.mouse.failed.connect(self._tool_failed)
        self.scene.set_focus("overview")
        self._mark_current(DATA)
        self._update()

    def sizeHint(self) -> QSize:
        return QSize(420, 640)

    @property
    def step(self) -> Any:
        return self.steps[self.pages.currentIndex()]

    def go(self, index: int) -> None:
        """Turn to a step."""
        self.message.clear()
        if index != self.pages.currentIndex():
            self.scene.mouse.use(None)
            self.scene.maps.clear()
        self.scene.set_focus(getattr(self.steps[index], "focus", "maps"))
        self._mark_current(index)
        self._update()

    def open_files(self, paths: Sequence[Path]) -> None:
        """Open a study or a saved run; other files join the study."""
        self.message.clear()
        documents = [path for path in paths if is_document(path)]
        if len(paths) > 1 or not documents:
            self.go(DATA)
            self.steps[DATA].add_files([path for path in paths if path not in documents] or paths)
        elif closing.may_leave(self.session, self):
            self._attempt(partial(self._open, documents[0]))

    def open_sample(self, *, fit: bool = False) -> None:
        """Open the simulated sample specimen, which is made the first time."""
        from napari_euclid.workflows.sample import sample_study

        def show(path: Path) -> None:
            if closing.may_leave(self.session, self):
                self.session.start(load_study(path))  # with no path: Save leaves the sample alone
                self.sample = path
                self.go(FIT if fit else DATA)
                self.scene.set_focus("overview")
                if fit:
                    self.steps[FIT].start()

        self.sample = None
        self.task.start(sample_study(), show)

    def wait(self) -> None:
        """Keep the window alive until what was opened is drawn, for the scripts that follow."""
        loop, timer = QEventLoop(), QTimer(interval=20)
        tasks = (self.task, self.steps[DATA].task, self.scene.specimen.task)
        timer.timeout.connect(lambda: None if any(task.busy for task in tasks) else loop.quit())
        self.destroyed.connect(loop.quit)
        timer.start()
        loop.exec()

    def hideEvent(self, event: QHideEvent) -> None:
        super().hideEvent(event)
        if not event.spontaneous():
            self.scene.mouse.use(None)  # nothing is left to switch the tool off with

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        urls = event.mimeData().urls()
        self.open_files([Path(url.toLocalFile()) for url in urls if url.isLocalFile()])

    def _open(self, path: Path) -> None:
        runs = self.session.runs
        self.session.open(path)
        self.go(DATA if self.session.runs is runs else RESULTS)
        self.scene.set_focus("overview")
        if self.session.runs is not runs:
            show_docks(self.viewer)

    def _ask_to_open(self) -> None:
        kinds = "A study or a saved run (*.toml summary.json)"
        folder = str(closing.home_folder(self.session))
        if name := QFileDialog.getOpenFileName(self, "Open", folder, kinds)[0]:
            self.open_files([Path(name)])

    def _new(self) -> None:
        if closing.may_leave(self.session, self):
            self.session.start(type(self.session.study)())
            self.go(DATA)

    def _save(self, ask: bool) -> None:
        if closing.save(self.session, self, ask=ask) and self.session.path:
            self.message.note(f"Saved {self.session.path.name}.")

    def _attempt(self, action: Callable[[], object]) -> None:
        self.message.clear()
        try:
            action()
        except Exception as error:
            self.message.error(in_words(error))

    def _button(self, text: str, action: Callable[[], object], tip: str = "") -> QPushButton:
        button = QPushButton(text)
        button.setToolTip(tooltip(tip))
        button.clicked.connect(lambda: self._attempt(action))
        return button

    def _file_bar(self) -> QWidget:
        session, more = self.session, QPushButton("Study")
        menu = QMenu(more)
        for text, action in (
            ("New", self._new),
            ("Open the sample specimen", self.open_sample),
            ("Save as…", partial(self._save, True)),
        ):
            menu.addAction(text, partial(self._attempt, action))
        more.setMenu(menu)
        self.save = self._button("Save", partial(self._save, False))
        self.undo = self._button("Undo", session.undo, "Take back the last edit (Ctrl+Z).")
        self.redo = self._button("Redo", session.redo, "Make it again (Ctrl+Shift+Z).")
        for button, key in ((self.undo, "Ctrl+Z"), (self.redo, "Ctrl+Shift+Z")):
            shortcut = QShortcut(QKeySequence(key), self, button.click)
            shortcut.setContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
        opener = self._button("Open…", self._ask_to_open, "A study, or a run's summary.json.")
        return _row(more, opener, self.save, self.undo, self.redo)

    def _step_bar(self) -> QWidget:
        bar = QWidget()
        grid = QGridLayout(bar)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(3)
        self.tabs = [self._button("", partial(self.go, k)) for k in range(len(self.steps))]
        self.next = self._button("Next →", lambda: self.go(self.pages.currentIndex() + 1))
        for k, button in enumerate([*self.tabs, self.next]):
            button.setCheckable(button is not self.next)
            grid.addWidget(button, k // 4, k % 4)
        return bar

    def _view_bar(self) -> QWidget:
        self.number, self.slider = QLabel(), QSlider(Qt.Orientation.Horizontal)
        self.slider.setPageStep(1)
        self.slider.valueChanged.connect(self.session.set_snapshot)
        self.deformed = CheckBox(text="Deformed", tooltip="The loaded scan, and the moved mesh.")
        self.deformed.changed.connect(self.scene.set_deformed)
        self.view = self._button("2D/3D", self._turn_view, "Slices, or the whole specimen.")
        return _row(self.number, self.slider, self.deformed.native, self.view)

    def _turn_view(self) -> None:
        self.viewer.dims.ndisplay = 5 - self.viewer.dims.ndisplay
        self.scene.frame()

    def _mark_current(self, index: int) -> None:
        self.pages.setCurrentIndex(index)
        for k, tab in enumerate(self.tabs):
            tab.setChecked(k == index)
        self.next.setEnabled(index < RESULTS)

    def _tool_failed(self, text: str) -> None:
        self.step.fail(text)

    def _update_soon(self, _: object = None) -> None:
        self._due.start()

    def _update(self) -> None:
        session, statuses = self.session, [step.status() for step in self.steps]
        for k, (tab, status) in enumerate(zip(self.tabs, statuses, strict=True)):
            sign, colour = _STATES[status.state]
            tab.setToolTip(tooltip(status.text))
            if tab.text() != (text := f"{k + 1} {self.steps[k].title} {sign}"):
                tab.setText(text)
                tab.setStyleSheet(f"QPushButton {{ border-bottom: 3px solid {colour}; }}")
        index = self.pages.currentIndex()
        # The later steps say it themselves.
        failed = statuses[index].state == "failed" and index < CHECKS
        self.status.setText(statuses[index].text)
        self.status.setVisible(not failed)
        if self.problem.text() != statuses[index].text * failed:
            self.problem.error(statuses[index].text * failed)
        self.retry.setVisible(
            failed and statuses[index].text in self.scene.specimen.errors.values()
        )
        self.undo.setEnabled(session.can_undo)
        self.redo.setEnabled(session.can_redo)
        self.save.setText("Save •" if session.unsaved else "Save")
        self.save.setToolTip(tooltip(str(session.path or "Write the study to a file.")))
        count = session.snapshot_count
        self.number.setText(f"Snapshot {session.snapshot + 1} of {count}" if count else "Snapshot")
        self.slider.setEnabled(count > 1)
        self.slider.setMaximum(max(count - 1, 0))
        self.slider.setValue(session.snapshot)
        self.deformed.enabled = count > 0
        self.deformed.value = self.scene.deformed


def _row(*widgets: QWidget) -> QWidget:
    bar = QWidget()
    layout = QHBoxLayout(bar)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(widget)
    return bar
