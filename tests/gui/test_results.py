"""The Results step and the docks, on a run that no fit made."""

from dataclasses import replace

import numpy as np
import pytest
from gui.driving import drag_pixels, press, settle, wait_until
from gui.whole_way import choose
from matplotlib.colors import to_hex
from napari.utils.theme import get_theme
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QApplication, QFileDialog
from results.made_up import COLUMN, HEART, made_up_run

from napari_euclid.gui.docks.invariants import InvariantsDock
from napari_euclid.gui.docks.placing import open_dock
from napari_euclid.gui.docks.posterior import PosteriorDock
from napari_euclid.gui.state.freshness import freshness_of
from napari_euclid.gui.steps.analysis.results import ResultsStep
from napari_euclid.gui.steps.analysis.run_maps import MISFIT, run_painters
from napari_euclid.gui.view import maps
from napari_euclid.gui.widgets.layout import scrolling
from napari_euclid.results.run import load_run
from napari_euclid.study.settings.study import Study
from napari_euclid.study.units import MEGAPASCALS


@pytest.fixture
def run(tmp_path):
    return made_up_run(tmp_path / "data")


@pytest.fixture
def step(viewer, session, run):
    session.start(run.study)
    step = ResultsStep(viewer)
    viewer.window.add_dock_widget(scrolling(step), add_vertical_stretch=False)
    session.add_run(run)
    wait_until(step.isVisible)
    yield step
    wait_until(lambda: not freshness_of(viewer).busy)


def test_the_table_warnings_and_maps_of_a_run(step, scene, run):
    press(step, "Copy table")
    copied = [line.split("\t") for line in QApplication.clipboard().text().splitlines()]
    assert copied[1][:2] == ["a", "kPa"]
    assert float(copied[1][2]) == pytest.approx(1e3 * HEART["a"])
    assert "Not identified: b_fs." in step.banner.text()

    (band,) = step.notices.bands
    assert COLUMN in band.text()
    assert step.maps.choice.value == "Von Mises stress", "a fitted specimen is not left grey"
    press(band, "Show where")
    assert (step.maps.choice.value, step.maps.snapshot.value) == ("Misfit", 3)
    settle(step.viewer)
    ring = scene.layers.get(maps.PLACE)
    assert (ring.data[0] * ring.scale)[1:] == pytest.approx([1, 0])

    step.viewer.dims.ndisplay = 3
    for name in step.maps.choice.choices[1:]:
        step.maps.choice.value = name
        wait_until(lambda: not step.strains.busy)
        assert step.maps.message.kind != "error"
    settle(step.viewer)
    shown = scene.layers.get(maps.MAP).vertex_values
    assert scene.maps.bar.isVisible()
    assert scene.maps.bar.limits == pytest.approx(scene.layers.get(maps.MAP).contrast_limits)
    assert shown.max() == pytest.approx(np.nanmax(run.states[1].stretch), rel=2e-3)
    limits = scene.maps.bar.limits
    step.maps.snapshot.value = run.states[0].number
    assert scene.maps.bar.limits == limits, "all snapshots share one scale"
    scene.layers.get(maps.MAP).contrast_limits = (1.0, 1.1)
    assert scene.maps.bar.ticks["1.1"] == pytest.approx(1)


def test_a_run_goes_stale_with_its_study_or_its_files(step, session, viewer, run):
    dock, freshness = open_dock(viewer, PosteriorDock), freshness_of(viewer)
    assert "1 warning" in dock.banner.text()
    assert dock.banner.text().startswith("Not trusted. The model does not describe these data.")
    session.edit({"inference.seed": 5})
    assert step.status().state == "stale"
    wait_until(lambda: "'Inference' have changed" in dock.banner.text())
    session.undo()
    wait_until(lambda: not freshness.busy)
    assert "Stale" not in dock.banner.text()

    run.study.forces.file.write_text("other forces")
    session.add_run(replace(run))  # as if it were reopened after the change
    wait_until(lambda: "forces.csv has changed" in step.banner.text())

    session.add_run(replace(run, posterior=replace(run.posterior, converged=False)))
    for band in (dock.banner, step.verdict):
        assert band.kind == "error"
        assert "The fit did not converge" in band.text()


def test_saving_reopening_and_exporting(step, session, viewer, tmp_path, monkeypatch):
    # The second holds the inputs, so the run gets a folder inside it.
    for typed, used in (("new", "new"), ("data", "data/run")):
        answer = (str(tmp_path / typed), "")
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, answer=answer: answer)
        press(step, "Save run…")
        wait_until(lambda: not step.task.busy)
        assert session.run.folder == tmp_path / used
    assert load_run(session.run.folder).parameters["b"].median == HEART["b"]

    step.open(tmp_path)
    wait_until(lambda: not step.opening.busy)
    assert "holds no summary.json" in step.opening.message.text()
    step.open(session.run.folder)
    wait_until(lambda: len(session.runs) == 2)
    assert {InvariantsDock, PosteriorDock} <= set(map(type, viewer.window.dock_widgets.values()))

    step.figures.choice.value = "Runs side by side"
    for name in ("runs.csv", "runs.svg", "runs.pdf", "runs"):
        answer = (str(tmp_path / name), "PNG picture (*.png)")
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, answer=answer: answer)
        step.figures.save_button.click()
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 1 + 2 * len(HEART)
    starts = [(tmp_path / f"runs.{end}").read_bytes()[:4] for end in ("png", "pdf", "svg")]
    assert starts == [b"\x89PNG", b"%PDF", b"<?xm"]
    press(step.figures, "Copy its caption")
    assert step.figures.drawing.caption in QApplication.clipboard().text()

    step.export.form.editors["to"].widget.value = "febio"
    step.export.form.editors["stock"].widget.value = True
    step.export.export(tmp_path / "heart.feb")
    wait_until(lambda: not step.export.task.busy)
    assert "uncoupled solid mixture" in (tmp_path / "heart.feb").read_text()


def test_a_map_is_saved_as_it_is_shown(step, scene, run, tmp_path, monkeypatch):
    answer = (str(tmp_path / "map.csv"), "The numbers, as CSV (*.csv)")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)
    step.viewer.dims.ndisplay = 3
    press(step, "Save map…")
    wait_until(lambda: not step.maps.saving.busy)
    rows = [line.split(",") for line in (tmp_path / "map.csv").read_text().splitlines()[1:]]
    assert {row[1] for row in rows} == {f"Von Mises stress ({scene.maps.bar.unit})"}
    stresses = run.states[step.maps.index].von_mises / MEGAPASCALS[scene.maps.bar.unit]
    assert all(
        np.isclose(stresses, float(row[-1]), equal_nan=True).any() for row in rows if row[-1]
    )
    choose(step.maps.choice, "No map")
    assert not step.maps.save.isEnabled()


def test_a_range_dragged_on_a_density_lights_up_its_elements(step, scene, viewer, run):
    viewer.dims.ndisplay = 3
    dock = open_dock(viewer, InvariantsDock)
    wait_until(lambda: dock.plot.figure.axes and dock.plot.settled)
    canvas = dock.plot.canvas
    axes = next(ax for ax in dock.plot.figure.axes if ax.get_label() == "I_ff")
    value = run.states[1].invariants["I_ff"][1] - 1

    def pixel(x):
        place = axes.transData.transform((x, np.mean(axes.get_ylim()))) / canvas.device_pixel_ratio
        return QPoint(round(place[0]), round(canvas.height() - place[1]))

    drag_pixels(canvas, [pixel(0.7 * value), pixel(0.9 * value), pixel(1.01 * value)])
    assert dock.caption.text().startswith("7 of 8 elements reach I_ff - 1")
    settle(viewer)
    assert scene.layers.get(maps.HIGHLIGHT) is not None
    drag_pixels(canvas, [pixel(0.1 * value), pixel(0.2 * value), pixel(0.3 * value)])
    assert dock.caption.text().startswith("0 of 8")
    assert scene.layers.get(maps.HIGHLIGHT) is None


def test_figures_follow_the_theme(step, viewer):
    plot = open_dock(viewer, PosteriorDock).plot
    for theme in ("light", "dark"):
        viewer.theme = theme
        wait_until(lambda: plot.settled)
        paper = get_theme(theme).background.as_rgb_tuple()
        assert to_hex(plot.figure.get_facecolor()) == to_hex(np.array(paper) / 255)


def test_notes_stand_under_the_table_and_other_studies_runs_are_only_listed(step, session, run):
    noted = {n: replace(e, note="Mind this." * (n in "ab")) for n, e in run.parameters.items()}
    session.add_run(replace(run, posterior=replace(run.posterior, estimates=noted)))
    assert step.notes.text() == "a, b: Mind this."
    assert step.table.rows[1][:3] == ["a", "matrix stiffness", f"{1e3 * HEART['a']:.3f} kPa"]
    assert [row[2] for row in step.table.rows if row[0] == "b_fs"] == ["not identified"]
    press(step, "Copy table")
    assert "identified. Mind this." in QApplication.clipboard().text()

    session.start(Study())
    assert not step.table.isVisible()
    choose(step.runs, "1. holzapfel-ogden, noise-aware")
    assert step.table.isVisible()
    assert "of another study" in step.banner.text()
    assert not step.again.native.isVisible()
    press(step, "Open its study")
    assert (session.study, step.status().state) == (run.study, "warning")


def test_outliers_do_not_set_the_misfit_maps_scale_and_no_slice_is_blank(scene, viewer, tmp_path):
    run, wrong = made_up_run(tmp_path), np.arange(100) < 10
    fields = run.posterior.fields
    snapshot = replace(
        fields.snapshots[0],
        points=np.c_[np.random.default_rng(0).random((100, 2)), np.resize([0, 0.08], 100)],
        misfit=np.where(wrong[:, None], [0.3, 0, 0], [0, 0.002, 0]),
        outliers=wrong,
    )
    posterior = replace(run.posterior, fields=replace(fields, snapshots=(snapshot,)))
    viewer.add_image(np.zeros((9, 9, 9)), scale=(0.01, 0.1, 0.1), units="mm")
    viewer.dims.set_point(0, 0.03)
    run_painters(replace(run, posterior=posterior), scene.maps)[MISFIT](0, False)
    assert (scene.maps.bar.limits, scene.maps.bar.unit) == (pytest.approx((0, 2)), "µm")
    settle(viewer)
    assert len(viewer.layers[maps.POINTS].data) == 50
