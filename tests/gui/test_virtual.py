"""The Simulate, Compare and Validate widgets."""

import json

import pytest
from gui.driving import press, settle, type_in, wait_until
from results.made_up import made_up_run

from napari_euclid.gui.docks.compare import CompareWidget
from napari_euclid.gui.docks.invariants import InvariantsDock
from napari_euclid.gui.docks.placing import open_dock
from napari_euclid.gui.docks.posterior import PosteriorDock
from napari_euclid.gui.docks.simulate import SimulateWidget
from napari_euclid.gui.docks.validate import ValidateWidget


def finished(widget):
    wait_until(lambda: not widget.task.busy, 300)
    return widget.task.message


def test_plan_simulate_and_find_the_true_law(viewer, session, tmp_path):
    widget = open_dock(viewer, SimulateWidget)
    editors = {path: e.widget for form in widget.forms for path, e in form.editors.items()}
    editors["law"].value = "demiray"
    type_in(editors["slab.hole"], "0")
    type_in(editors["slab.nodes"], "100")
    type_in(editors["parameters"], "b = 5,5")
    type_in(editors["protocol.stretches"], "1,1 1,05; 1.05 1.15; 1.2 1.2")
    press(widget, "Plan")
    assert finished(widget).kind == "note"
    assert [row[0] for row in widget.table.rows[2:]] == ["a", "b", "K"]
    type_in(editors["seed"], "1")
    assert not widget.table.isVisible()  # it was of other settings

    widget.simulate(tmp_path / "slab")
    assert finished(widget).kind == "note"
    settle(viewer)
    assert (session.path, len(session.study.snapshot)) == (tmp_path / "slab" / "study.toml", 3)
    assert json.loads((tmp_path / "slab" / "truth.json").read_text())["parameters"]["b"] == 5.5

    widget = open_dock(viewer, CompareWidget)
    press(widget, "Compare")
    assert "tick two laws" in finished(widget).text()
    press(widget, "neo-hookean")
    press(widget, "Compare")
    assert finished(widget).text() == ""
    assert [row[:2] for row in widget.table.rows[1:]] == [
        ["demiray", "first"],
        ["neo-hookean", "worse"],
    ]
    session.edit(law="yeoh")
    assert not widget.stale.isVisible()
    session.edit({"snapshot.0.leave_out": True})
    assert widget.stale.isVisible()


def test_validation_belongs_to_the_current_run(viewer, session, tmp_path):
    widget = open_dock(viewer, ValidateWidget)
    assert not widget.button.enabled
    truth = {"a": 1e-3, "b": 5.0, "K": 0.1}
    (tmp_path / "truth.json").write_text(json.dumps({"law": "demiray", "parameters": truth}))
    session.add_run(made_up_run(tmp_path, "demiray", truth))
    widget.start([tmp_path / "absent.csv"])
    assert "absent.csv" in finished(widget).text()
    press(widget, "Validate")
    finished(widget)
    assert widget.choice.choices == ("stresses", "energy")
    assert float(widget.sentences.text().split("= ")[1].split()[0]) == pytest.approx(1, abs=0.01)

    for kind in (InvariantsDock, PosteriorDock, SimulateWidget, CompareWidget, ValidateWidget):
        least = open_dock(viewer, kind).minimumSizeHint()
        assert least.width() <= 600
        assert least.height() <= 650
    session.select_run(None)
    assert not widget.plot.isVisible()
    assert widget.sentences.text() == ""
