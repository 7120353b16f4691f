"""The verdict, the diagnosis and the maps of the tissue, on runs that no fit made."""

from dataclasses import replace

import numpy as np
import pytest
from experiment.blocks import block_study
from gui.driving import click, press, settle, wait_until
from gui.whole_way import choose, turn_to
from qtpy.QtWidgets import QApplication
from results.scarred import CAUSE, SCAR, SHEAR, SPOT, scarred_run

from napari_euclid._messages import Notice, Progress
from napari_euclid.gui.docks.placing import open_dock
from napari_euclid.gui.docks.posterior import PosteriorDock
from napari_euclid.gui.main_dock import CHECKS, FIBRES, FIT, RESULTS
from napari_euclid.gui.state.fitting import fitter_of
from napari_euclid.gui.state.freshness import freshness_of
from napari_euclid.gui.state.viewers import main_window
from napari_euclid.gui.steps.analysis import strain_maps, tissue_maps
from napari_euclid.gui.view import maps
from napari_euclid.gui.view import scene as layers
from napari_euclid.inference.posterior import Cause
from napari_euclid.results.provenance import checksums


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    made = scarred_run(tmp_path_factory.mktemp("made"), degrees=10)
    study = block_study(tmp_path_factory.mktemp("block"))
    study = study.edited({"fibres.rule.angles": (30, 30)}, law="holzapfel-ogden")
    return replace(made, study=study, inputs=checksums(study))


@pytest.fixture
def step(dock, run):
    dock.session.start(run.study)
    settle(dock.viewer)
    turn_to(dock, RESULTS)
    yield dock.step
    wait_until(lambda: not freshness_of(dock.viewer).busy)


@pytest.fixture
def fits(monkeypatch, run):
    """The study and the start of each fit, which at once gives a run with nothing wrong."""
    asked = []

    def fit_study(study, start_from):
        asked.append((study, start_from))
        yield Progress("fitting")
        return changed(replace(run, study=study), diagnosis=())

    monkeypatch.setattr("napari_euclid.workflows.fit.fit_study", fit_study)
    return asked


def changed(run, fields=(), **posterior):
    fields = replace(run.posterior.fields, **dict(fields))
    return replace(run, posterior=replace(run.posterior, fields=fields, **posterior))


def places(layer, points):
    return (points * layer.scale)[:, ::-1]


def test_a_remedy_fits_on_from_the_run_and_can_be_undone(step, dock, run, fits):
    session, swapped = dock.session, Cause("forces", 0.3, None, "Odd.", {"snapshot": 1})
    session.add_run(first := changed(run, diagnosis=(CAUSE, swapped, run.diagnosis[1])))
    assert step.verdict.text().startswith("Not trusted")
    assert step.verdict.y() == 0
    cards = step.diagnosis.cards
    assert [card.title.text()[:2] for card in cards] == ["1.", "2.", "3."]
    assert (cards[0].title.text()[-4:], cards[0].words.text()) == ("90 %", CAUSE.message)
    wait_until(cards[0].mend.isVisible)
    assert [card.where.isVisible() for card in cards] == [True, True, False]
    assert cards[2].mend.text() == "Discover the law, and fit"
    assert step.minimumSizeHint().width() <= dock.pages.currentWidget().viewport().width()

    press(cards[0], "Show where")
    settle(dock.viewer)
    ring = dock.scene.layers.get(maps.PLACE)
    assert places(ring, ring.data)[0] == pytest.approx(CAUSE.place, abs=0.05)
    session.edit({"inference.seed": 3})
    assert not cards[0].mend.isEnabled(), "the diagnosis is of another study"
    press(dock, "Undo")

    press(cards[0], "Map the stiffness, and fit")
    wait_until(lambda: len(session.runs) == 2)
    assert fits == [(run.study.edited({"inference.stiffness_map": True}), first)]
    assert (step.verdict.kind, step.verdict.text()[:8]) == ("good", "Trusted:")
    assert not step.diagnosis.isVisible()
    assert open_dock(dock.viewer, PosteriorDock).banner.text().startswith("Trusted.")
    assert (main_window(dock.viewer).width(), main_window(dock.viewer).height()) == (1366, 768)
    press(dock, "Undo")
    assert session.study == run.study


def test_the_stiffness_map_and_a_click_on_its_patch(step, dock, run, fits):
    session, scene = dock.session, dock.scene
    unsure = np.where(run.mesh.nodes[:, 0] < 2, 0.5, 0.01)
    session.add_run(changed(run, {"stiffness_deviation": unsure}))
    settle(dock.viewer)
    shown = scene.layers.get(maps.MAP)
    assert shown.contrast_limits == pytest.approx(np.log([0.5, 2]), abs=0.08)
    assert places(shown, shown.vertices)[shown.vertex_values.argmax()][:2] == pytest.approx(
        SPOT[:2]
    )
    dots = scene.layers.get(maps.MARKS)
    assert 1 < places(dots, dots.data)[:, 0].max() < 2

    press(step, "Make a region of a patch")
    click(dock.viewer, (1, 7, 0.5))
    wait_until(lambda: "does not tell" in step.patch.task.message.text())
    click(dock.viewer, (7.5, 3, 0.5))
    wait_until(lambda: session.study.region)
    settle(dock.viewer)
    assert scene.layers.get(layers.REGIONS).visible
    assert scene.specimen["regions"].shares == pytest.approx([np.pi * 1.5**2 / 80], rel=0.15)
    press(step, "Make a region of a patch")
    click(dock.viewer, (7, 2.5, 0.5))
    wait_until(lambda: "'patch 1' already" in step.patch.task.message.text())

    press(step, "Fit again from here")
    wait_until(lambda: len(session.runs) == 2)
    assert fits == [(session.study, session.runs[0])]
    assert [row[0] for row in step.table.rows[-2:]] == [f"{SCAR}.stiffness", "$array.b"]
    assert step.table.rows[-2][2].startswith("3.0")


def test_corrected_fibres_and_strains_side_by_side(step, dock, run):
    scene = dock.scene
    dock.session.add_run(run)
    choose(step.maps.choice, tissue_maps.CORRECTED)
    settle(dock.viewer)
    lines = scene.layers.get(maps.LINES)
    x, y, _ = places(lines, lines.data[:, 1]).T
    given, corrected = np.split(np.degrees(np.arctan2(y, x)), 2)
    assert corrected - given == pytest.approx(10, abs=0.01)
    choose(step.maps.choice, tissue_maps.TURN)
    settle(dock.viewer)
    assert scene.layers.get(maps.MAP).vertex_values == pytest.approx(10, abs=0.01)

    zoom = dock.viewer.scene.camera.zoom
    choose(step.maps.choice, strain_maps.BESIDE)
    wait_until(lambda: scene.maps.filled is not None)
    settle(dock.viewer)
    shown = scene.layers.get(maps.MAP)
    measured, modelled, difference = (v.mean() for v in np.split(shown.vertex_values, 3))
    assert modelled == pytest.approx(10.6, abs=0.1)
    assert measured - modelled == pytest.approx(difference) == pytest.approx(110 * SHEAR, rel=0.02)
    x = [part[:, 0] for part in np.split(places(shown, shown.vertices), 3)]
    assert x[0].max() < x[1].min() < x[1].max() < x[2].min()
    assert list(scene.layers.get(maps.MARKS).text.values) == ["Measured", "Modelled", "Difference"]
    assert dock.viewer.scene.camera.zoom < zoom

    choose(step.maps.choice, strain_maps.DIFFERENCE)
    settle(dock.viewer)
    assert scene.layers.get(maps.MAP).contrast_limits[1] == pytest.approx(difference, rel=0.02)
    assert scene.layers.get(maps.MARKS) is None
    assert scene.layers.get(layers.OUTLINE).visible


def test_the_correction_and_the_map_are_set_by_clicks(step, dock):
    session = dock.session
    turn_to(dock, FIBRES)
    choose(dock.step.correct.editors["fibres.correct"].widget, "no")
    assert session.study.fibres.correct is False
    turn_to(dock, FIT)
    wait_until(lambda: dock.step.forms)
    editors = dock.step.form.editors
    for text, value in (("yes", True), ("auto", "auto")):
        choose(editors["fibres.correct"].widget, text)
        assert session.study.fibres.correct == value
    assert editors["inference.stiffness_map"].widget.native.isVisible()
    editors["inference.stiffness_map"].widget.native.click()
    assert session.study.inference.stiffness_map


def test_a_question_is_answered_once_and_can_be_asked_again(step, dock, run):
    warnings = (Notice("bulging", "It bulges."), Notice("specimen-size", "Is it so small?"))
    dock.session.add_run(replace(run, warnings=warnings))
    press(step, "I have looked: the study is right")
    assert dock.session.study.checks.accepted == ("specimen-size",)
    QApplication.processEvents()
    assert step.again.native.isVisible()
    turn_to(dock, CHECKS)
    press(dock.step, "specimen-size")
    assert dock.session.study == run.study
    assert not fitter_of(dock.viewer).busy
