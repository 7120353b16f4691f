import meshio
import numpy as np
import pytest
from gui.driving import canvas, click, drag, look, press, settle, type_in, wait_until
from gui.whole_way import choose, pick_boundary, turn_to
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest

from napari_euclid.experiment.boundaries.marks import select
from napari_euclid.experiment.frames import Frames
from napari_euclid.gui.main_dock import BOUNDARIES, FIBRES
from napari_euclid.gui.view.coordinates import move_slice
from napari_euclid.study.file import load_study
from napari_euclid.virtual.settings import Slab
from napari_euclid.virtual.slab import slab_mesh


def block(size):
    return slab_mesh(Slab(size=(8, 6, 1), hole=0, element_size=size, layers=2, element="tetra"))


@pytest.fixture
def nodes(dock, tmp_path):
    """Of the block that the dock shows, in a study that counts in micrometres."""
    mesh = block(0.5)
    meshio.write(tmp_path / "block.vtu", meshio.Mesh(1000 * mesh.nodes, [("tetra", mesh.cells)]))
    dock.session.edit({"mesh.file": tmp_path / "block.vtu", "units.length": "um"})
    settle(dock.viewer)
    return dock.scene.specimen.needed_mesh.nodes


def test_each_tool_marks_what_is_under_the_pointer(dock, nodes, tmp_path):
    turn_to(dock, BOUNDARIES)
    step, viewer, session = dock.step, dock.viewer, dock.session

    def held():
        return nodes[step.grip.region.nodes]

    look(viewer, (-1, 0.2, 0.7))
    press(step, "Face")
    click(viewer, (20, 20, 0))
    angles = viewer.scene.camera.angles
    drag(viewer, (4, 3, 0), (5, 3, 0))
    assert not session.study.boundary, "a miss or a turn of the view is no click"
    assert viewer.scene.camera.angles != angles
    look(viewer, (-1, 0.2, 0.7))
    click(viewer, (8, 2, 0.5))
    assert np.array_equal(held(), nodes[np.isclose(nodes[:, 0], 8)])
    assert step.grip.region.margin == pytest.approx(0.13 * 8)
    assert step.grip.region.near.sum() > step.grip.region.faces.sum() > 0

    press(step, "Eraser")
    type_in(step.tools.form.editors["radius"].widget, "800")
    angles = viewer.scene.camera.angles
    drag(viewer, (8, 0.1, 0.5), (8, 1, 0.5))
    assert viewer.scene.camera.angles == angles
    assert held()[:, 1].min() == pytest.approx(2)
    press(step, "Brush")
    drag(viewer, (8, 2, 0.5), (8, 1.5, 0.5))
    assert held()[:, 1].min() == pytest.approx(1)
    QTest.keyClick(canvas(viewer), Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert held()[:, 1].min() == pytest.approx(2)
    press(dock, "Redo")
    assert held()[:, 1].min() == pytest.approx(1)

    press(dock, "2D/3D")
    move_slice(viewer.dims, np.array([4, 3, 0.4]))
    press(step, "New boundary")
    press(step, "Box")
    drag(viewer, (-0.3, 1.8, 0), (0.7, 4.2, 0))
    assert np.array([held().min(axis=0), held().max(axis=0)]) == pytest.approx(
        np.array([(0, 2, 0), (0.5, 4, 1)])
    )
    press(step, "New boundary")
    press(step, "Face")
    click(viewer, (3, 0.1, 0))
    assert np.array_equal(held(), nodes[np.isclose(nodes[:, 1], 0)])
    press(step, "New boundary")
    press(step, "Tine")
    type_in(step.tools.form.editors["radius"].widget, "100")
    for x in (2, 4, 6):
        click(viewer, (x, 5, 0))
    click(viewer, (8.3, 5, 0))
    assert "not kept" in step.message.text()
    assert step.grip.region.patches == len(step.boundary.marks) == 3
    assert sorted({tuple(node) for node in held()[:, :2].round(6)}) == [(2, 5), (4, 5), (6, 5)]

    choose(step.cell.column, "type a name…")
    assert session.study.boundary[3].load_cell.direction == (0, 1, 0)
    assert dock.scene.grips[3].pull == pytest.approx([0, 1, 0])

    session.save(tmp_path / "study.toml")
    saved, finer = load_study(tmp_path / "study.toml"), block(0.25)
    (face,) = select(Frames.of(saved), finer, saved.boundary[2])
    assert np.array_equal(face, np.flatnonzero(np.isclose(finer.nodes[:, 1], 0)))
    assert len(select(Frames.of(saved), finer, saved.boundary[3])) == 3


def test_proposals_the_rig_and_fibres(dock, nodes):
    turn_to(dock, BOUNDARIES)
    step, viewer, session = dock.step, dock.viewer, dock.session
    press(step, "Propose four edges")
    assert [b.holds for b in session.study.boundary] == [("x", "y", "z")] * 4
    pick_boundary(step, 0)
    choose(step.cell.column, "type a name…")
    choose(step.kind, "as rollers")
    press(step, "Propose four edges")
    assert ["".join(b.holds) for b in session.study.boundary] == ["x", "x", "y", "y"]
    assert session.study.boundary[0].load_cell.direction == (-1, 0, 0)
    choose(step.cell.direction, "+y")
    wait_until(lambda: "does not hold" in dock.problem.text(), 20)
    session.undo()
    wait_until(lambda: step.status().state == "done", 20)

    press(step, "The rig's axes")
    press(step, "Draw x")
    drag(viewer, (1, 1, 0), (5, 4, 0))
    assert Frames.of(session.study).rig[0] == pytest.approx([0.8, 0.6, 0], abs=0.01)
    press(step, "Fit to the edges")
    assert Frames.of(session.study).rig == pytest.approx(np.eye(3), abs=1e-5)

    turn_to(dock, FIBRES)
    step, specimen = dock.step, dock.scene.specimen
    choose(step.source, "a rule")
    choose(step.rule.editors["fibres.rule.preset"].widget, "circ-rad")
    settle(viewer)
    glyphs = specimen["fibres"]
    assert glyphs.angles == pytest.approx(-60 + 20 * glyphs.points[:, 1])
    press(step, "sheet")
    viewer.dims.ndisplay = 3
    settle(dock.viewer)
    sheets = dock.scene.layers.get("Sheets").data[:, 1]
    assert np.abs(sheets[:, [0, 2]]).max() < 1e-9 < np.abs(sheets[:, 1]).min()

    choose(step.source, "strokes that I draw")
    look(viewer, (0.2, 0.1, 1))
    drag(viewer, (2, 1, 0), (6, 1 + 4 * np.tan(np.radians(30)), 0))
    settle(viewer)
    assert session.study.fibres.rule is None
    assert specimen["fibres"].angles == pytest.approx(30, abs=1.5)
    click(viewer, (3, 3, 0))
    assert "too short" in step.message.text()
    assert len(session.study.fibres.strokes) == 1
