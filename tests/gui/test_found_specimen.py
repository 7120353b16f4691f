import numpy as np
import pytest
from gui.driving import press, settle, wait_until
from imaging.phantoms import Phantom
from imaging.test_specimen import CLAMPED, study_of

from napari_euclid import load_study
from napari_euclid.experiment.steps import load_mesh
from napari_euclid.geometry.meshing import store
from napari_euclid.gui.steps.setup import mesh as mesh_step
from napari_euclid.gui.steps.setup.correcting import FOUND
from napari_euclid.gui.widgets.style import is_accented
from napari_euclid.readers import read_mesh


def test_the_specimen_is_found_corrected_clamped_and_saved(
    viewer, dock, scene, session, tmp_path, monkeypatch
):
    monkeypatch.setattr(store, "user_cache_path", lambda name: tmp_path / "cache")
    session.start(study_of(CLAMPED, tmp_path)[0].edited(mesh={"element_size": 0.7}))
    dock.go(1)
    step = dock.steps[1]
    settle(viewer)
    press(step, "Find the specimen")
    settle(viewer)
    assert "mm thick" in step.summary.text()
    whole = scene.specimen["mesh"].summary.volume

    press(step, "Show and correct")
    layer = viewer.layers[FOUND]
    assert layer.data.sum() * np.prod(layer.scale) == pytest.approx(whole, rel=0.05)
    layer.brush_size = 9
    z, y, x = np.nonzero(layer.data)
    corner = np.argmax(x + y)
    layer.paint((z.mean(), y[corner], x[corner]), 0)
    wait_until(lambda: session.study.mesh.corrections is not None)
    settle(viewer)
    corrected = scene.specimen["mesh"]
    assert 0.02 < whole - corrected.summary.volume < 0.5

    monkeypatch.setattr(mesh_step, "ask_where_to_write", lambda *_: tmp_path / "mesh.inp")
    press(step, "Save the mesh…")
    np.testing.assert_allclose(read_mesh(tmp_path / "mesh.inp").points, corrected.mesh.nodes)

    dock.go(2)
    press(dock.steps[2], "Propose from the jaws")
    wait_until(lambda: session.study.boundary)
    assert FOUND not in viewer.layers
    assert list(session.study.load_cells) == ["x", "y"]

    session.save(tmp_path / "saved" / "study.toml")
    saved = load_study(tmp_path / "saved")
    assert saved.mesh.corrections.parent == tmp_path / "saved"
    np.testing.assert_array_equal(load_mesh(saved).nodes, corrected.mesh.nodes)


def test_without_jaws_the_edges_are_next(viewer, dock, session, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "user_cache_path", lambda name: tmp_path / "cache")
    session.start(study_of(Phantom(voxel=(0.12, 0.12, 0.1)), tmp_path)[0])
    settle(viewer)
    dock.go(2)
    assert dock.step.main.text == "Propose from the jaws"
    press(dock.step, "Propose from the jaws")
    wait_until(lambda: dock.step.main.text == "Propose four edges", 30)
    assert is_accented(dock.step.main.native)
    assert "jaws" in dock.step.task.message.text()
