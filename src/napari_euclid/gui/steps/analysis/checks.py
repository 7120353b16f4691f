"""Step 6: what the checks find, as warnings, maps and a cross-section."""

from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtGui import QShowEvent

from napari_euclid._messages import Job, Notice, Progress
from napari_euclid.gui.docks.invariants import InvariantsDock
from napari_euclid.gui.docks.placing import open_dock
from napari_euclid.gui.docks.runs import unseen_count
from napari_euclid.gui.steps.analysis.check_maps import MAP_FOR, check_painters, has_wall
from napari_euclid.gui.steps.analysis.map_chooser import MapChooser
from napari_euclid.gui.steps.analysis.questions import QuestionList
from napari_euclid.gui.steps.analysis.scan_maps import ScanMaps
from napari_euclid.gui.steps.analysis.section_view import SectionView
from napari_euclid.gui.steps.step import Status, Step
from napari_euclid.gui.widgets.layout import WidgetColumn
from napari_euclid.gui.widgets.tables import Ticks
from napari_euclid.gui.widgets.tasks import TaskPanel
from napari_euclid.gui.widgets.text import Message, Words
from napari_euclid.quality.records import Quality
from napari_euclid.study.settings.study import Study

_WHY = (
    "They find swapped axes, wrong units and forces out of order, and map the noise, the outliers"
    " and any bulging. Fit makes them too, but here you see them before the long work."
)


class ChecksStep(Step):
    title = "Checks"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._shown: Quality | None = None
        self.button = PushButton(text="Run the checks", tooltip="Look for trouble before fitting.")
        self.button.clicked.connect(self.start)
        self.main = self.button
        self.task = TaskPanel()
        self.task.busy_changed.connect(self._busy_changed)
        self.session.study_changed.connect(self.task.runner.forget_error)
        self.session.opened.connect(self.task.runner.stop)
        self.verdict = Message()
        self.notices, self.answers = QuestionList(self.session), Ticks(in_a_row=2)
        self.notices.answered.connect(self.start)
        self.answers.changed.connect(lambda codes: self.session.edit({"checks.accepted": codes}))
        self.notices.chosen.connect(self._show_notice)
        self.maps = MapChooser(viewer)
        self.warping = ScanMaps(self.maps, self.scene.maps)
        self.maps.snapshot_changed.connect(self._draw_section)
        self.cut = SectionView(viewer)
        self.sentences = Words()
        self.invariants = PushButton(text="Show the invariants' densities")
        self.invariants.clicked.connect(self._show_invariants)

        self._found = WidgetColumn()
        self._found.add(self.notices)
        self._found.section("Maps").add(self.maps, self.warping, self.invariants)
        self._bulging = self._found.section("Bulging in cross-section")
        self._bulging.add(self.cut)
        self._found.section("What was measured").add(self.sentences)
        self._why = Words(_WHY)
        self.add(self.button, self._why, self.task, self.verdict, self._found)
        self._answered = self.section("Questions that you have answered")
        self._answered.add(Words("Untick one to be asked again."), self.answers)
        self.session.quality_changed.connect(self._quality_changed)

    def start(self) -> None:
        study = self.session.study
        self.task.start(_check(study), lambda quality: self.session.set_quality(quality, study))

    def status(self) -> Status:
        quality, study = self.session.quality, self.session.quality_study
        if self.task.busy:
            return Status("busy", "Checking.")
        if self.task.runner.error:
            return Status("failed", "The checks could not be made.")
        if quality is None or study is None:
            return Status("optional", "Look for trouble before fitting.")
        now = self.session.study
        # How the study is to be fitted changes nothing that was measured.
        same = study.model_copy(update={"inference": now.inference, "parameters": now.parameters})
        if self.session.is_stale(study if same == study else same):
            return Status("stale", "The inputs have changed: run the checks again.")
        state: Any = "warning" if self.session.unseen(quality.notices) else "done"
        return Status(state, f"{unseen_count(self.session, quality.notices)}.")

    def refresh(self) -> None:
        quality, status = self.session.quality, self.status()
        self.verdict.clear()
        if status.state == "stale":
            self.verdict.warning("Stale: all below is of the study as it was.")
        self._found.setVisible(quality is not None)
        self._why.setVisible(quality is None)
        accepted = self.session.study.checks.accepted
        self.answers.display((), accepted)
        self._answered.fold.setVisible(bool(accepted))
        self.notices.display(quality.notices if quality else ())
        if quality is self._shown:
            self._draw_section()
            return
        self._shown = quality
        self.warping.runner.stop()
        if quality is None:
            self.maps.offer({}, ())
        else:
            self.sentences.setText("\n\n".join(quality.sentences))
            painters = check_painters(quality, self.scene.maps)
            study, numbers = self.session.quality_study, [maps.number for maps in quality.maps]
            if quality.mesh.dim == 3 and study is not None and study.images.reference:
                motions = [(quality.mesh, maps.displacements) for maps in quality.maps]
                painters |= self.warping.painters_of(study, numbers, motions)
            self.maps.offer(painters, numbers)
            self._bulging.fold.setVisible(has_wall(quality))
        self._draw_section()

    def showEvent(self, event: QShowEvent) -> None:
        """A run keeps the checks' warnings but not their maps, so those are made again."""
        super().showEvent(event)
        run = self.session.run
        if run and self.status().state == "optional" and not self.session.is_stale(run.study):
            self.start()

    def left(self) -> None:
        self.cut.release()
        self.scene.maps.clear()

    def _busy_changed(self, busy: bool) -> None:
        self.button.native.setVisible(not busy)
        self._quality_changed()

    def _quality_changed(self) -> None:
        self._study_changed()
        self.status_changed.emit()

    def _draw_section(self) -> None:
        if not self.isVisible():
            return
        with self.reporting():
            if self._shown is not None and has_wall(self._shown):
                self.cut.display(self._shown, self.maps.index)
            else:
                self.cut.display(None, 0)

    def _show_notice(self, notice: Notice) -> None:
        self.maps.show_notice(notice, MAP_FOR.get(notice.code))

    def _show_invariants(self) -> None:
        open_dock(self.viewer, InvariantsDock).show_checks()


def _check(study: Study) -> Job[Quality]:
    yield Progress("loading the checks")
    from napari_euclid.workflows.check import check_study

    return (yield from check_study(study))
