"""Step 7: choose the law and the method, and watch the fit."""

from functools import partial
from typing import Any

from magicgui.widgets import PushButton
from qtpy.QtCore import QTimer

from napari_euclid._messages import InputError
from napari_euclid.gui.docks.posterior import show_docks
from napari_euclid.gui.docks.runs import RunBanner
from napari_euclid.gui.state.fitting import fitter_of
from napari_euclid.gui.state.freshness import freshness_of
from napari_euclid.gui.state.turns import in_turns
from napari_euclid.gui.steps.analysis.parameter_grid import ParameterGrid, law_choices
from napari_euclid.gui.steps.step import Status, Step
from napari_euclid.gui.widgets.fields import end_typing
from napari_euclid.gui.widgets.forms import SettingsForm
from napari_euclid.gui.widgets.live_plot import LivePlot
from napari_euclid.gui.widgets.tasks import TaskPanel, as_job
from napari_euclid.gui.widgets.text import Message, Words
from napari_euclid.results.figures.run import trace_chart
from napari_euclid.study.settings.fit import Inference, LawOptions
from napari_euclid.study.settings.study import Study

_FIRST = ("method", "priors", "stiffness_map")
_ONLY_FOR = {
    "priors": "residual",
    "reaction_weight": "residual",
    "max_iterations": "noise-aware",
    "mesh_error": "noise-aware",
}
_CORRECT = "fibres.correct"
_REDRAW_MS = 700


class FitStep(Step):
    title = "Fit"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.fitter, self._freshness = fitter_of(viewer), freshness_of(viewer)
        self.forms: list[SettingsForm] = []
        self._traced: object = None  # what the traces show
        self._loading, self._units, self.unloaded = TaskPanel(), Words(), Message()
        self.button = PushButton(text="Fit", tooltip="Infer the parameters from all snapshots.")
        self.button.clicked.connect(self.start)
        self.main = self.button
        self.task = TaskPanel(self.fitter)
        self.banner = RunBanner(viewer)
        self.shortcut = Message()
        self.traces = LivePlot(height=240)
        self.parameters = ParameterGrid(self.session)
        self._choices = self.section("Law and method")
        self._choices.add(self._loading)
        self.add(self.button, self.task, self.shortcut, self.banner, self.traces)
        self._known = self.section("Fixed parameters, bounds and priors", folded=True)
        self._known.add(self.parameters)

        self._timer = QTimer(self, interval=_REDRAW_MS)
        self._timer.timeout.connect(self._trace)
        self.fitter.busy_changed.connect(self._busy_changed)
        self.fitter.fitted.connect(self._fitted)
        self._freshness.changed.connect(self.status_changed)
        self._freshness.changed.connect(self._tell_of_resampling)
        self.session.runs_changed.connect(self._trace)
        self._busy_changed()

    def start(self) -> None:
        """Fit the study as it is now. Later edits do not reach this fit, but make it stale."""
        end_typing()
        if not self.fitter.busy:
            self.fitter.fit()

    def status(self) -> Status:
        run = self.session.run
        if self.fitter.busy:
            return Status("busy", "Fitting.")
        if self.fitter.error:
            return Status("failed", "The study could not be fitted.")
        if run is None or self._freshness.foreign(run):
            return Status("missing", "Choose a law, and press Fit.")
        if self._freshness.can_resample:
            return Status("stale", "Only priors or sampling have changed: Fit takes seconds.")
        if self._freshness.stale(run):
            return Status("stale", "The inputs have changed: fit again.")
        if not run.converged:
            return Status("failed", "The fit did not converge: see Results.")
        if run.resampled_from:
            return Status("done", f"Sampled {run.law} again from its evidence.")
        return Status("done", f"Fitted {run.law}.")

    def refresh(self) -> None:
        if not self.forms:
            if not self._loading.busy:
                self._loading.start(as_job("loading the laws", law_choices), self._build)
            return
        from napari_euclid.mechanics.laws.register import find_law
        from napari_euclid.study.law import study_law

        study = self.session.study
        for form in self.forms:
            form.display(study)
        self._units.setText(
            f"Standard deviations: lengths in {study.units.length}, forces in {study.units.force},"
            " the gain as a share and the angle in degrees."
        )
        for key, method in _ONLY_FOR.items():
            form = self.form if key in _FIRST else self.more
            form.set_visible(f"inference.{key}", study.inference.method == method)
        try:
            law = study_law(study)
        except InputError as error:
            self.parameters.display(())
            self.fail(str(error))
            return
        if self.message.kind == "error":
            self.say("")
        self.parameters.display(law.parameters, law.name)
        self.form.set_visible(_CORRECT, law.needs_fibres)
        # The options change what the parameters mean, so those that bear on the law are in view.
        defaults = find_law(law.name).options
        for key in LawOptions.model_fields:
            self.form.set_visible(f"law_options.{key}", key in defaults)
            if key in defaults:
                text = str(defaults[key]).removesuffix(".0")
                self.form.name_default(f"law_options.{key}", f"{text} (default)")

    def _build(self, options: dict[str, list[str]]) -> None:
        from napari_euclid.mechanics.laws.register import load_faults

        first = ["law", "law_options", *(f"inference.{key}" for key in _FIRST)]
        rest = [f"inference.{key}" for key in Inference.model_fields if key not in _FIRST]
        self.form = SettingsForm(
            Study,
            [*first, _CORRECT],
            self._edit,
            options=options,
            titles={_CORRECT: "Correct fibres"},
        )
        self.more = SettingsForm(Study, rest, self._edit)
        errors = ["noise.displacement", "noise.force", "systematics"]
        self.forms = [self.form, self.more, SettingsForm(Study, errors, self._edit)]
        self.form.name_unit("law_options.fibre_angle", "°")
        self._choices.add(self.form, self.unloaded)
        self.unloaded.warning("\n".join(f"The laws of {fault}." for fault in load_faults()))
        self.section("Known errors", folded=True).add(self._units, self.forms[-1])
        self.section("More settings", folded=True).add(self.more)
        self.refresh()
        self.status_changed.emit()

    def _edit(self, changes: dict[str, Any]) -> None:
        self.say("")
        if "law" not in changes:
            self.session.edit(changes)
            return
        from napari_euclid.study.law import with_law

        study = with_law(self.session.study, changes["law"])
        lost = [name for name in self.session.study.parameters if name not in study.parameters]
        self.session.set_study(study)
        if lost:
            self.say(f"This law has no {', '.join(lost)}, so what you set there was removed.")

    def _busy_changed(self) -> None:
        self.button.native.setVisible(not self.fitter.busy)
        self._timer.setInterval(_REDRAW_MS)
        (self._timer.start if self.fitter.busy else self._timer.stop)()
        self._trace()
        self._tell_of_resampling()
        self.status_changed.emit()

    def _fitted(self) -> None:
        if self.window().isVisible():
            in_turns(self, partial(show_docks, self.viewer))

    def _tell_of_resampling(self) -> None:
        run, freshness = self.session.run, self._freshness
        if run is None or self.fitter.busy:
            self.shortcut.clear()
        elif freshness.can_resample:
            self.shortcut.note("Fit will sample again from this run's evidence, without the data.")
        elif run.resampled_from and run.study == self.session.study:
            self.shortcut.note(
                "Sampled again from the evidence of an earlier fit. Press Fit once more for a "
                "whole fit with these settings."
            )
        elif run.posterior.evidence is None:
            self.shortcut.note("This run holds no evidence, so any change needs a whole fit.")
        else:
            self.shortcut.clear()

    def _trace(self) -> None:
        """Of the running fit, or else of the current run."""
        run = None if self.fitter.busy else self.session.run
        live = self.fitter.history if self.fitter.busy else {}
        history: Any = live if run is None else run.posterior.history
        steps = list(history.get("step", ()))
        if (run, steps) != self._traced:
            self._traced = (run, steps)
            self.traces.draw(trace_chart(history) if len(steps) > 1 else None)
            # Each drawing slows the fit, and a long trace changes little.
            self._timer.setInterval(int(1.03 * self._timer.interval()))
