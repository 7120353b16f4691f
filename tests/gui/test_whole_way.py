import json
import os
import subprocess
import sys

import numpy as np
import pytest
from gui.driving import drag, press, settle, wait_until
from gui.whole_way import choose, fit, sample_notebook, set_up, turn_to
from qtpy.QtWidgets import QFileDialog

from napari_euclid.gui.main_dock import FIT, RESULTS


def test_from_raw_files_to_the_known_parameters_and_the_same_without_a_display(
    dock, sample, tmp_path, monkeypatch
):
    viewer, session = dock.viewer, dock.session
    set_up(dock, sample_notebook(sample, element_size=1.25))
    mapped = session.study
    choose(dock.step.source, "strokes that I draw")
    drag(viewer, (2, 2, 0.28), (8, 2, 0.28))
    settle(viewer)
    assert np.abs(dock.scene.specimen["fibres"].frames[:, 0, 0]).min() > 0.999
    press(dock, "Undo")
    press(dock, "Undo")
    assert session.study == mapped
    settle(viewer)
    assert [step.status().state for step in dock.steps[:4]] == ["done"] * 4

    # For speed; benchmarks/click_lab_scan.py goes the same way with the default settings.
    turn_to(dock, FIT)
    wait_until(lambda: hasattr(dock.step, "more"))
    press(dock.step, "More settings")
    choose(dock.step.more.editors["inference.sampler"].widget, "least-squares")
    dock.step.more.editors["inference.mesh_error"].widget.native.click()
    assert not session.study.inference.mesh_error

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "s.toml"), ""))
    press(dock, "Save •")
    no_display = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    command = "import sys; from napari_euclid.cli import main; sys.exit(main())"
    arguments = ["fit", tmp_path / "s.toml", "--out", tmp_path / "run"]
    with subprocess.Popen([sys.executable, "-c", command, *arguments], env=no_display) as other:
        run = fit(dock)
    assert other.returncode == 0

    truth = json.loads((sample.parent / "truth.json").read_text())["parameters"]
    unseen = json.loads((tmp_path / "run" / "summary.json").read_text())["parameters"]
    assert run.converged
    for name, value in truth.items():
        found = run.parameters[name]
        assert found.median == pytest.approx(unseen[name]["median"], rel=1e-6)
        assert (found.low, found.high) == pytest.approx(
            (unseen[name]["low"], unseen[name]["high"]), rel=1e-5
        )
        if name != "b_fs":
            assert found.median == pytest.approx(value, rel=0.08), name
    held = [run.parameters[n].low <= value <= run.parameters[n].high for n, value in truth.items()]
    assert sum(held) >= 7

    turn_to(dock, RESULTS)
    assert dock.step.status().state in ("done", "warning")
    session.edit({"boundary.0.holds": "xy"})
    wait_until(lambda: dock.steps[FIT].status().state == "stale", 20)
