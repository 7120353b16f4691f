"""The Checks and Fit steps in a real viewer."""

from pathlib import Path

import numpy as np
import pytest
from gui.driving import drag, press, settle, type_in, wait_until
from gui.whole_way import choose
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QApplication

from napari_euclid import law
from napari_euclid.gui.docks.compare import CompareWidget
from napari_euclid.gui.docks.invariants import InvariantsDock
from napari_euclid.gui.docks.placing import open_dock
from napari_euclid.gui.docks.posterior import PosteriorDock
from napari_euclid.gui.main_dock import CHECKS, FIT, show_dock
from napari_euclid.gui.state.viewers import main_window
from napari_euclid.gui.steps.analysis.scan_maps import DIFFERENCE
from napari_euclid.gui.view import maps
from napari_euclid.gui.widgets.tasks import as_job
from napari_euclid.mechanics.laws import register
from napari_euclid.results.run import load_run


def fit_step(dock):
    dock.go(FIT)
    wait_until(lambda: dock.step.forms)
    return dock.step


def check(dock, scene):
    """Every map, the warped scan and a dragged cross-section."""
    dock.go(CHECKS)
    step = dock.step
    press(step, "Run the checks")
    wait_until(lambda: not step.task.busy)
    assert step.status().text.endswith(("warnings.", "warning."))
    for name in step.maps.choice.choices[1:]:
        step.maps.choice.value = name
        wait_until(lambda: not step.warping.busy)
        assert step.maps.message.kind != "error"
        assert scene.maps.shown is not None
    assert scene.maps.caption == DIFFERENCE
    assert float(step.maps.message.text().split("scan: ")[1][:4]) > 0.85

    mesh = dock.session.quality.mesh
    start = mesh.nodes.min(axis=0) + np.array([1.0, 2.0, 0.5])
    press(step, "Drag a line")
    drag(dock.viewer, start, start + np.array([8.0, 0, 0]))
    header, *rows = step.cut.plot.drawing.rows
    numbers = dict(zip(header, np.array(rows).T, strict=True))
    assert numbers["distance (mm)"][-1] == pytest.approx(8, abs=0.2)
    assert numbers["y (mm)"] == pytest.approx(start[1], abs=0.1)
    # Nearly incompressible, and stretched by 1.05 and 1.1.
    assert np.mean(numbers["thickness change (%)"]) == pytest.approx(100 / 1.155 - 100, abs=1.5)


def test_from_the_sample_to_filled_docks(viewer, session, scene, sample, monkeypatch):
    monkeypatch.setattr(
        "napari_euclid.workflows.sample.sample_study", lambda: as_job("opening", lambda: sample)
    )
    viewer.open_sample("napari-euclid", "slab")
    dock = show_dock(viewer)
    session.edit({f"snapshot.{k}.leave_out": True for k in (1, 2, 3, 4)})
    settle(viewer)
    check(dock, scene)

    step = fit_step(dock)
    assert scene.layers.get(maps.IMAGE) is None
    choose(step.form.editors["inference.method"].widget, "residual")
    type_in(step.parameters.boxes["K", "fixed"], "100")
    type_in(step.more.editors["inference.steps"].widget, "10,000,000")
    assert dock.steps[CHECKS].status().state != "stale"
    press(step, "Fit")
    wait_until(lambda: len(step.fitter.history.get("elbo", ())) > 1 or not step.task.busy, 300)
    assert step.task.stage.text().startswith("Variational inference")
    wait_until(lambda: not step.traces.image.isNull())
    press(step, "Stop")
    wait_until(lambda: not step.task.busy)
    assert (session.runs, step.task.message.text()) == ((), "Stopped.")

    # The fit outlives its dock, and the next dock takes it up.
    type_in(step.more.editors["inference.steps"].widget, "3000")
    press(step, "Fit")
    viewer.window.remove_dock_widget(dock)
    dock.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    step = fit_step(show_dock(viewer))
    assert step.task.stop_button.isVisible()
    wait_until(lambda: not step.task.busy, 300)
    assert session.run.parameters["K"].median == pytest.approx(0.1)

    wait_until(lambda: len(viewer.window.dock_widgets) == 3, 20)
    assert {InvariantsDock, PosteriorDock} <= set(map(type, viewer.window.dock_widgets.values()))
    panels = {}
    for kind in (InvariantsDock, PosteriorDock):
        shown = open_dock(viewer, kind)
        wait_until(lambda plot=shown.plot: plot.figure.axes and plot.settled)
        panels[kind] = [axes.get_label() for axes in shown.plot.figure.axes]
    assert panels[InvariantsDock] == ["I1", "I_ff", "I_nn", "I_fs"]
    assert panels[PosteriorDock] == list(session.run.truth)
    assert "warning" in shown.banner.text()  # noise biases this method
    least = main_window(viewer).minimumSizeHint()
    assert least.width() <= 1366
    assert least.height() <= 768

    session.set_quality(None, None)
    show_dock(viewer).go(CHECKS)
    wait_until(lambda: session.quality is not None)  # unasked, since there is a run


def test_parameters_are_typed_in_any_unit_and_bad_input_shows_a_notice(viewer, session):
    dock = show_dock(viewer)
    step = fit_step(dock)
    boxes = step.parameters.boxes
    type_in(boxes["a", "median"], "0,8")
    type_in(boxes["b_f", "high"], "50")
    prior = session.study.parameter("a", stress=True).prior
    assert (prior.median, prior.factor) == pytest.approx((0.8e-3, 10))
    step.parameters.unit.value = "Pa"
    assert (boxes["a", "median"].value, boxes["b_f", "high"].value) == ("800", "50")
    type_in(boxes["b_f", "fixed"], "60")
    assert "outside its own bounds" in step.parameters.message.text()
    assert boxes["b_f", "fixed"].value == ""

    choose(step.form.editors["law"].widget, "demiray")
    assert list(session.study.parameters) == ["a"]
    assert "no b_f" in step.message.text()

    for index, button in ((FIT, "Fit"), (CHECKS, "Run the checks")):
        dock.go(index)
        press(dock.step, button)
        wait_until(lambda: not dock.step.task.busy)
        notice = dock.step.task.message
        assert notice.isVisible()
        assert notice.kind == "error"
        assert "unexpected" not in notice.text()
        assert dock.step.status().state == "failed"
    session.edit(law="yeoh")  # the refusals were of the study as it was
    assert [dock.steps[k].status().state for k in (CHECKS, FIT)] == ["optional", "missing"]
    assert not notice.isVisible()


def test_a_law_shows_its_own_options_and_a_users_law_its_name(viewer, session, monkeypatch):
    monkeypatch.setattr(register, "_LAWS", {n: register.find_law(n) for n in register.law_names()})
    name = "<b>R&D</b>_1"
    law(name, stresses=["mu", "K"])(lambda I1, J, mu, K: mu * (I1 - 3) + K * (J - 1) ** 2)
    monkeypatch.setattr(register, "load_faults", lambda: ["mine.py did not load"])
    step = fit_step(show_dock(viewer))
    assert step.unloaded.text() == "The laws of mine.py did not load."
    options = {
        path.split(".")[1]: e.widget.native
        for path, e in step.form.editors.items()
        if path.startswith("law_options")
    }

    choose(step.form.editors["law"].widget, "holzapfel-gasser-ogden")
    assert all(box.isVisible() for box in options.values())
    assert options["fibre_angle"].placeholderText() == "30 (default)"
    choose(options["volumetric"], "quadratic")
    choose(options["volumetric"], "simo-miehe (default)")
    assert session.study.law_options.volumetric is None

    choose(step.form.editors["law"].widget, name)
    assert session.study.law == name
    assert not any(box.isVisible() for box in options.values())
    assert {parameter for parameter, _ in step.parameters.boxes} == {"mu", "K"}
    tick = open_dock(viewer, CompareWidget).laws[name]
    assert tick.isChecked()
    assert tick.shortcut().isEmpty()
    assert tick.text().replace("&&", "&") == name


def test_a_reopened_run_is_sampled_again_without_its_files(viewer, session):
    saved = load_run(Path(__file__).parents[1] / "results" / "with_evidence")
    session.start(saved.study)
    session.add_run(saved)
    step, first = fit_step(show_dock(viewer)), session.run
    type_in(step.parameters.boxes["b", "high"], "50")
    wait_until(lambda: "will sample again" in step.shortcut.text())
    press(step, "Fit")
    wait_until(lambda: not step.task.busy, 120)
    assert session.run.resampled_from == first.created
    assert session.run.study.parameters["b"].high == 50
    assert step.shortcut.text().startswith("Sampled again")

    # With no such change left, and with a parameter freed, Fit needs the data.
    for changes in ({}, {"parameters.K": None}):
        session.edit(changes)
        press(step, "Fit")
        wait_until(lambda: not step.task.busy, 120)
        assert step.task.message.kind == "error"
        assert len(session.runs) == 2
