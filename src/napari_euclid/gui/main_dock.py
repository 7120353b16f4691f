"""The main dock: it leads through the eight steps, and shows what is done and what is missing."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEventLoop, QSize, Qt, QTimer
from qtpy.QtGui import QDragEnterEvent, QDropEvent, QHideEvent
from qtpy.QtWidgets import QPushButton, QStackedWidget

from napari_euclid._messages import InputError
from napari_euclid.gui.docks.placing import Dock, open_dock
from napari_euclid.gui.docks.posterior import show_docks
from napari_euclid.gui.frame.bars import FileBar, StepBar, ViewBar
from napari_euclid.gui.frame.moved_files import MovedFiles
from napari_euclid.gui.frame.start_page import StartPage
from napari_euclid.gui.roads import ROADS
from napari_euclid.gui.state import closing, recent
from napari_euclid.gui.state.documents import is_document
from napari_euclid.gui.state.fitting import fitter_of
from napari_euclid.gui.state.reopening import opening_run, saved_run
from napari_euclid.gui.state.turns import Turn, in_turns
from napari_euclid.gui.steps.analysis.checks import ChecksStep
from napari_euclid.gui.steps.analysis.fit import FitStep
from napari_euclid.gui.steps.analysis.results import ResultsStep
from napari_euclid.gui.steps.setup.boundaries import BoundariesStep
from napari_euclid.gui.steps.setup.data import DataStep
from napari_euclid.gui.steps.setup.fibres import FibresStep
from napari_euclid.gui.steps.setup.mesh import MeshStep
from napari_euclid.gui.steps.setup.regions import RegionsStep
from napari_euclid.gui.steps.step import Status
from napari_euclid.gui.view.scene import scene_of
from napari_euclid.gui.widgets.layout import bar, column, scrolling
from napari_euclid.gui.widgets.manual import show_manual
from napari_euclid.gui.widgets.revealing import control_of, light_up
from napari_euclid.gui.widgets.style import accent
from napari_euclid.gui.widgets.tasks import TaskPanel, in_words
from napari_euclid.gui.widgets.text import Message, Words
from napari_euclid.results.record import Run
from napari_euclid.results.run import is_run
from napari_euclid.study.cohort import is_cohort
from napari_euclid.study.file import load_study
from napari_euclid.study.settings.study import Study

DATA, MESH, BOUNDARIES, FIBRES, REGIONS, CHECKS, FIT, RESULTS = range(8)

_SETUP = (DataStep, MeshStep, BoundariesStep, FibresStep, RegionsStep)
_STEPS = (*_SETUP, ChecksStep, FitStep, ResultsStep)
# Where a table of the study is set, if not under Data.
_STEP_OF = {
    **{"mesh": MESH, "euclid": MESH, "boundary": BOUNDARIES, "rig": BOUNDARIES},
    **{"fibres": FIBRES, "region": REGIONS, "checks": CHECKS},
    **dict.fromkeys(("law", "law_options", "parameters", "inference", "systematics"), FIT),
    **dict.fromkeys(("noise.displacement", "noise.force"), FIT),
}


def show_dock(viewer: Any) -> "MainDock":
    """The viewer's main dock, opened if need be."""
    return open_dock(viewer, MainDock)


class MainDock(Dock):
    """From a laboratory's files to the parameters of a law, step by step."""

    title = "Analysis"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.scene = scene_of(self.viewer)
        closing.guard_closing(self.viewer)
        self.steps: list[Any] = [step(self.viewer) for step in _STEPS]
        self.sample: Path | None = None  # the sample's study, if the last request opened it
        self._sought: str | None = None  # a setting whose control is still to be shown
        self._accented: Any = None
        self._fitter = fitter_of(self.viewer)
        self.pages, self.start_page = QStackedWidget(), StartPage()
        for step in self.steps:
            self.pages.addWidget(scrolling(step))
            step.status_changed.connect(self._update_soon)
        self.start_page.files_chosen.connect(self.open_files)
        self.start_page.sample_chosen.connect(lambda road: self.open_sample(road=road))
        self.start_page.layer_wanted.connect(self._offer_layers)
        self.status, self.problem, self.message = Words(), Message(), Message()
        self.task, self.reading = TaskPanel(), TaskPanel(self.scene.specimen.task)
        self.fitting, self.moved = TaskPanel(self._fitter), MovedFiles(self.session)
        self.retry = QPushButton("Try again")
        self.retry.clicked.connect(self.scene.specimen.retry)
        self.file_bar, self.view_bar = self._file_bar(), ViewBar(self.viewer)
        self.step_bar = StepBar([step.title for step in _STEPS])
        self.step_bar.chosen.connect(lambda index: self._attempt(partial(self.go, index)))
        onward = bar(self.status, self.step_bar.next)
        above = (self.step_bar, onward, self.moved, self.problem, self.retry)
        below = (self.fitting, self.reading, self.view_bar)
        self._faces = QStackedWidget()
        self._faces.addWidget(scrolling(self.start_page))
        self._faces.addWidget(column(*above, self.pages, *below, stretch=len(above)))
        # What comes and goes stands last, so that it moves nothing under the pointer.
        column(self.file_bar, self._faces, self.message, self.task, into=self, stretch=1)
        self.setContentsMargins(4, 0, 4, 4)
        self.setMinimumWidth(400)
        self.setAcceptDrops(True)

        self._due = QTimer(self, singleShot=True, interval=0)
        self._due.timeout.connect(self._update)
        session = self.session
        for signal in (
            *(session.study_changed, session.saved, session.snapshot_changed, session.runs_changed),
            *(session.quality_changed, session.seen_changed),
            *(self.scene.changed, self.scene.specimen.changed),
        ):
            signal.connect(self._update_soon)
        session.study_changed.connect(self._leave_start)
        session.opened.connect(self.task.stop)  # a run that is still loading would displace it
        self._fitter.fitted.connect(self._fitted)
        self.scene.mouse.failed.connect(self._tool_failed)
        self.scene.set_focus("overview")
        self._leave_start()
        self._update()

    def sizeHint(self) -> QSize:
        return QSize(420, 640)

    @property
    def step(self) -> Any:
        return self.steps[self.pages.currentIndex()]

    def go(self, index: int) -> None:
        """Turn to a step."""
        self.message.clear()
        self._sought = None
        if index != self.pages.currentIndex():
            self.scene.mouse.use(None)
            self.scene.maps.clear()
        self.scene.set_focus(self.steps[index].focus)
        self.pages.setCurrentIndex(index)
        self._faces.setCurrentIndex(1)
        self._update()

    def turn_to_setting(self, key: str) -> None:
        """Turn to the control of the setting with this dotted key, or else to its step."""
        self.go(_STEP_OF.get(key, _STEP_OF.get(key.partition(".")[0], DATA)))
        self._sought = key
        self._seek()

    def open_files(self, paths: Sequence[Path]) -> None:
        """Open a study or a saved run; other files join the study."""
        self.message.clear()
        documents = [path for path in paths if is_document(path)]
        if len(paths) > 1 or not documents:
            self.go(DATA)
            self.steps[DATA].add_files([path for path in paths if path not in documents] or paths)
        elif closing.may_leave(self.session, self):
            self._attempt(partial(self._open, documents[0]))

    def open_sample(self, *, fit: bool = False, road: str = "scans") -> None:
        """Open a road's simulated sample specimen, which is made the first time."""
        if (sample := ROADS[road].sample) is None:
            raise InputError(f"There is no sample for {road}.")

        def show(path: Path) -> None:
            if closing.may_leave(self.session, self):
                self.session.start(load_study(path))  # with no path: Save leaves the sample alone
                self.sample = path
                self.go(FIT if fit else DATA)
                self.scene.set_focus("overview")
                if fit:
                    self.steps[FIT].start()

        self.sample = None
        self.task.start(sample(), show)

    def wait(self) -> None:
        """Keep the window alive until what was opened is drawn, for the scripts that follow."""
        loop, timer = QEventLoop(), QTimer(interval=20)
        tasks = (self.task, self.steps[DATA].task, self.scene.specimen.task, self.scene.layers)

        def look() -> None:
            turns = self.findChildren(Turn, options=Qt.FindChildOption.FindDirectChildrenOnly)
            if not any(task.busy for task in tasks) and not any(t.isActive() for t in turns):
                loop.quit()

        timer.timeout.connect(look)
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
        if is_cohort(path):
            from napari_euclid.gui.docks.cohort import CohortDock

            open_dock(self.viewer, CohortDock).open(path)
        elif is_run(path):
            self.task.start(opening_run(path), self._show_run)
        else:
            self.session.open(path)
            self.go(DATA)
            self.scene.set_focus("overview")
            if self.session.run is None and (file := self.session.path) is not None:
                job = saved_run(self.session.study, file, recent.recent_documents())
                self.task.start(job, partial(self._found_run, file))

    def _show_run(self, run: Run) -> None:
        self.session.start(run.study)  # with no path, so that Save does not alter the run
        self.scene.set_focus("overview")
        add = partial(self.session.add_run, run)
        in_turns(self, add, partial(self.go, RESULTS), partial(show_docks, self.viewer))

    def _found_run(self, file: Path, run: Run | None) -> None:
        if run and run.folder and self.session.path == file and self.session.run is None:
            self.session.add_run(run)
            self.message.note(f"Results shows the run that was saved in “{run.folder.name}”.")

    def _new(self) -> None:
        if closing.may_leave(self.session, self):
            self.session.start(Study())
            self.go(DATA)
            self._faces.setCurrentIndex(0)

    def _offer_layers(self) -> None:
        self.go(DATA)
        light_up(self.step.open_layers)

    def _leave_start(self) -> None:
        if self.session.study != Study():
            self._faces.setCurrentIndex(1)

    def _fitted(self, run: Run) -> None:
        """After sampling again, the user may well try another prior."""
        if self.isVisible() and self.step is self.steps[FIT] and not run.resampled_from:
            in_turns(self, partial(self.go, RESULTS))

    def _help(self) -> None:
        show_manual(self, "index.md" if self.start_page.isVisible() else self.step.manual)

    def _attempt(self, action: Callable[[], object]) -> None:
        self.message.clear()
        try:
            action()
        except Exception as error:
            self.message.error(in_words(error))

    def _file_bar(self) -> FileBar:
        samples = {
            f"Open the sample of {key}": partial(self.open_sample, road=key)
            for key, road in ROADS.items()
            if road.sample
        }
        menu: dict[str, Any] = {"New": self._new, **samples}
        made = FileBar(self.session, self._attempt, menu, self._help)
        made.chosen.connect(self.open_files)
        made.told.connect(self.message.note)
        return made

    def _tool_failed(self, text: str) -> None:
        self.step.fail(text)

    def _update_soon(self, _: object = None) -> None:
        self._due.start()

    def _update(self) -> None:
        index = self.pages.currentIndex()
        statuses = [step.status() for step in self.steps]
        self.step_bar.display(statuses, index)
        self.view_bar.refresh()
        self.file_bar.refresh()
        self.fitting.setVisible(index != FIT)
        # The later steps show their own refusals.
        status = statuses[index]
        problem = status.text if status.state == "failed" and index < CHECKS else ""
        words = "This step is refused:" if problem else status.text
        lacking = next((k for k in range(CHECKS) if statuses[k].state == "missing"), None)
        if lacking is not None and index >= CHECKS and status.state in ("missing", "optional"):
            self.status.setText(f"First finish step {lacking + 1}, {_STEPS[lacking].title}.")
            self._accent(None)
        else:
            self.status.setText(words)
            self._accent(self._next_button(status))
        self.problem.error("" if self.moved.missing else problem)
        self.retry.setVisible(problem in self.scene.specimen.errors.values())
        self._seek()

    def _next_button(self, status: Status) -> Any:
        main, last = self.step.main, self.step is self.steps[-1]
        if main is not None and (last or status.state not in ("done", "warning", "busy")):
            return main
        return self.step_bar.next if status.state in ("done", "warning", "optional") else None

    def _accent(self, button: Any) -> None:
        if button is not self._accented:
            for one, on in ((self._accented, False), (button, True)):
                if one is not None:
                    accent(one, on)
            self._accented = button

    def _seek(self) -> None:
        """A step may build its controls only once it is shown."""
        if self._sought and (control := control_of(self.step, self._sought)) is not None:
            self._sought = None
            self.step.expose(control)
            light_up(control)
