"""Step 8: the verdict, the diagnosis, the parameters, figures, maps, saving and export."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import PushButton
from qtpy.QtCore import QUrl
from qtpy.QtGui import QDesktopServices
from qtpy.QtWidgets import QFileDialog

from napari_euclid._messages import Notice
from napari_euclid.gui.docks.compare import CompareWidget
from napari_euclid.gui.docks.discover import DiscoverWidget
from napari_euclid.gui.docks.placing import open_dock
from napari_euclid.gui.docks.posterior import RunFigures, show_docks
from napari_euclid.gui.docks.runs import RunBanner, room_in, run_label, unseen_count
from napari_euclid.gui.docks.validate import ValidateWidget
from napari_euclid.gui.state.closing import home_folder
from napari_euclid.gui.state.fitting import fitter_of
from napari_euclid.gui.state.freshness import freshness_of
from napari_euclid.gui.state.reopening import opening_run
from napari_euclid.gui.steps.analysis.diagnosis import DiagnosisList
from napari_euclid.gui.steps.analysis.export_panel import AllFigures, ExportPanel
from napari_euclid.gui.steps.analysis.map_chooser import NO_MAP, MapChooser
from napari_euclid.gui.steps.analysis.parameter_table import ParameterTable
from napari_euclid.gui.steps.analysis.patch_tool import PatchTool
from napari_euclid.gui.steps.analysis.questions import QuestionList
from napari_euclid.gui.steps.analysis.run_maps import MISFIT, STRESS, run_painters
from napari_euclid.gui.steps.analysis.strain_maps import StrainMaps
from napari_euclid.gui.steps.analysis.tissue_maps import tissue_painters
from napari_euclid.gui.steps.step import Status, Step
from napari_euclid.gui.widgets.dialogs import ask_for_new_folder
from napari_euclid.gui.widgets.fields import drop_down, offer
from napari_euclid.gui.widgets.layout import WidgetColumn
from napari_euclid.gui.widgets.tables import copy_rows
from napari_euclid.gui.widgets.tasks import TaskPanel, as_job
from napari_euclid.gui.widgets.text import Message, Words
from napari_euclid.results.glossary import sources_explained
from napari_euclid.results.record import Run
from napari_euclid.results.run import save_run
from napari_euclid.results.tables import parameter_rows, verdict
from napari_euclid.study.settings.study import Study


class ResultsStep(Step):
    title = "Results"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._shown: Run | None = None
        self.runs = drop_down([], tooltip="The run that this page and the docks show.")
        self.runs.changed.connect(self._run_chosen)
        self.verdict, self.banner = Message(), RunBanner(viewer, count_warnings=False)
        self._fitter = fitter_of(viewer)
        self.again = PushButton(text="Fit again from here", tooltip="It saves the first steps.")
        self.again.clicked.connect(lambda: self._fitter.fit(onward=True))
        self.diagnosis = DiagnosisList(viewer)
        self.diagnosis.chosen.connect(self._show_notice)
        self.notices = QuestionList(self.session)
        self.notices.chosen.connect(self._show_notice)
        self.parameters = ParameterTable()
        self.table, self.notes = self.parameters.table, self.parameters.notes
        self.figures = RunFigures(viewer, "Force against stretch", 340)
        self.maps = MapChooser(viewer)
        self.patch = PatchTool(viewer, self.maps)
        self.strains = StrainMaps(self.maps, self.scene.maps)
        self.export = ExportPanel(viewer)
        self.basis = Words()
        self.task = TaskPanel()
        self.buttons: dict[str, PushButton] = {}
        for text, hint, action in (
            ("Copy table", "With all its columns, for a spreadsheet.", self._copy),
            ("Save run…", "With its report, draws and fields.", self._ask_where),
            ("Report", "Once the run is saved, open its report in a browser.", self._open_report),
            ("Show docks", "The invariants and the histograms.", partial(show_docks, viewer)),
            ("Validate…", "Predict other tests.", partial(open_dock, viewer, ValidateWidget)),
            ("Compare laws…", "Which fits best?", partial(open_dock, viewer, CompareWidget)),
            ("Discover the law…", "Search for it.", partial(open_dock, viewer, DiscoverWidget)),
            ("Open a saved run…", "It joins the list of runs.", self._ask_which),
        ):
            self.buttons[text] = PushButton(text=text, tooltip=hint)
            self.buttons[text].native.clicked.connect(lambda _=False, action=action: action())
        buttons = list(self.buttons.values())

        self._found = WidgetColumn()
        self._found.add(self.verdict, self.banner, self.again, self.patch)
        self._causes = self._found.section("What would remove the misfit")
        self._causes.add(self.diagnosis)
        self._found.add(self.notices, self.parameters, buttons[:3], self.task)
        self._found.section("Maps").add(self.maps, self.strains)
        self._found.section("Figures").add(self.figures, AllFigures(self.session))
        self._found.section("What the intervals rest on", folded=True).add(self.basis)
        self._found.section("Export to a solver", folded=True).add(self.export)
        self._found.add(buttons[3:5], buttons[5:7])
        self._empty = Words("Fit the study, or open a run that was saved.")
        self.opening = TaskPanel()
        self.add(self.runs, self._empty, self._found, buttons[7], self.opening)
        self.session.runs_changed.connect(self._study_changed)
        self._freshness = freshness_of(viewer)
        self._freshness.changed.connect(self.status_changed)
        self._freshness.changed.connect(self._offer_fit)
        self._fitter.busy_changed.connect(self._offer_fit)
        self._offer_fit()

    @property
    def main(self) -> PushButton | None:  # type: ignore[override]
        if (run := self.session.run) is None or self._fitter.busy:
            return None
        if self._needs_fit(run):
            return self.again
        return self.buttons["Report" if run.folder else "Save run…"]

    def status(self) -> Status:
        if (run := self.session.run) is None:
            return Status("missing", "This study has no run yet.")
        if self._freshness.foreign(run):
            return Status("missing", "The run that is shown is of another study.")
        if self._freshness.stale(run):
            return Status("stale", "This run is not of the study as it is now.")
        if not run.converged:
            return Status("failed", "The fit did not converge.")
        saved = "saved" if run.folder else "not saved yet"
        told = f"{'Trusted' if run.trusted else 'Not trusted'}. "
        told += f"{unseen_count(self.session, run.warnings)}; {saved}."
        calm = run.trusted and not self.session.unseen(run.warnings)
        return Status("done" if calm else "warning", told)

    def refresh(self) -> None:
        session, run = self.session, self.session.run
        self._empty.setVisible(run is None)
        self._found.setVisible(run is not None)
        entries = [(run_label(session, one), k) for k, one in enumerate(session.runs)]
        offer(self.runs, [("Runs of other studies…", -1)] * (run is None) + entries)
        self.runs.native.setVisible(len(entries) > (run is not None))
        with self.runs.changed.blocked():
            self.runs.value = -1 if run is None else session.runs.index(run)
        if run is None:
            self._shown = None
            self.maps.offer({}, ())
            return
        self.notices.display(run.warnings)
        if run is self._shown:
            return
        self._shown = run
        self.task.message.clear()
        self._show_verdict(run)
        self.parameters.display(run)
        self._offer_maps(run)
        self.buttons["Report"].enabled = run.folder is not None
        told = {
            "Their variance comes from": sources_explained(run),
            "They allow for": run.posterior.includes,
            "They leave out": run.posterior.omits,
            "Data left out": run.left_out,
            "Assumed": run.assumptions,
        }
        lists = ["\n• ".join([f"{head}:", *items]) for head, items in told.items() if items]
        self.basis.setText("\n\n".join(lists))

    def left(self) -> None:
        self.scene.maps.clear()

    def save(self, folder: Path) -> None:
        """Into `folder` if it is new or empty, and otherwise into a new folder inside it."""
        if (run := self.session.run) is not None:
            self.task.start(as_job("saving the run", _save, run, folder), partial(self._saved, run))

    def open(self, folder: Path) -> None:
        """Add a saved run to the list. With no study open, its study is opened too."""
        self.opening.start(opening_run(folder), self._opened)

    def _needs_fit(self, run: Run) -> bool:
        return bool(self._freshness.stale(run)) and not self._freshness.foreign(run)

    def _offer_fit(self, _: object = None) -> None:
        run = self.session.run
        self.again.native.setVisible(bool(run and self._needs_fit(run)) and not self._fitter.busy)

    def _show_verdict(self, run: Run) -> None:
        say = self.verdict.warning if run.converged else self.verdict.error
        (self.verdict.good if run.trusted else say)(verdict(run))
        self._causes.fold.setVisible(bool(run.diagnosis))

    def _offer_maps(self, run: Run) -> None:
        """What was fitted from place to place is shown at once; else the misfit, or the stress."""
        tissue = tissue_painters(run, self.scene.maps)
        painters = tissue | self.strains.painters_of(run) | run_painters(run, self.scene.maps)
        self.maps.offer(painters, [state.number for state in run.states])
        self.patch.display(run)
        self.scene.maps.show_place(None)
        if tissue and self.maps.choice.value not in tissue:
            self.maps.choice.value = next(iter(tissue))
        elif self.maps.choice.value == NO_MAP:
            # All snapshots share one scale, on which the lightest load shows next to nothing.
            if run.states:
                loads = [np.nan_to_num(state.von_mises).sum() for state in run.states]
                self.maps.snapshot.value = run.states[int(np.argmax(loads))].number
            self.maps.choice.value = MISFIT if run.diagnosis and MISFIT in painters else STRESS

    def _copy(self) -> None:
        if (run := self.session.run) is not None:
            copy_rows(parameter_rows(run))

    def _saved(self, old: Run, saved: Run) -> None:
        self.session.replace_run(old, saved)
        self.task.message.note(f"Saved in {saved.folder}")

    def _opened(self, run: Run) -> None:
        if self.session.study == Study():
            self.session.start(run.study)
        self.session.add_run(run)
        show_docks(self.viewer)

    def _run_chosen(self) -> None:
        self.session.select_run(self.session.runs[self.runs.value])

    def _show_notice(self, notice: Notice) -> None:
        self.maps.show_notice(notice, MISFIT)

    def _ask_where(self) -> None:
        start = home_folder(self.session) / "run"
        if folder := ask_for_new_folder(self, "Name the run's folder", start):
            self.save(folder)

    def _ask_which(self) -> None:
        start = str(home_folder(self.session))
        if name := QFileDialog.getExistingDirectory(self, "The folder of a saved run", start):
            self.open(Path(name))

    def _open_report(self) -> None:
        if (run := self.session.run) is not None and run.folder is not None:
            report = run.folder / "report.html"
            if not report.is_file() or not QDesktopServices.openUrl(
                QUrl.fromLocalFile(str(report))
            ):
                self.task.fail(f"{report} could not be opened; look for it in a browser.")


def _save(run: Run, folder: Path) -> Run:
    return save_run(run, room_in(folder, "run"))
