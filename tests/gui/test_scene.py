from dataclasses import replace

import numpy as np
import pytest
from gui.driving import canvas, look, rest, settle
from hypothesis import given
from hypothesis import strategies as st
from qtpy.QtGui import QOpenGLContext
from scipy.spatial.transform import Rotation

from napari_euclid.geometry.sections import section
from napari_euclid.gui.steps.setup.rig import axes_of_slab
from napari_euclid.gui.view import scene as names
from napari_euclid.gui.view.shapes import Dots
from napari_euclid.gui.view.skin import first_hit, skin
from napari_euclid.virtual.settings import Slab
from napari_euclid.virtual.slab import slab_mesh


def block(element):
    return slab_mesh(Slab(size=(4, 3, 1), hole=0, element_size=1, layers=2, element=element))


@pytest.mark.parametrize("element", ["tetra", "tetra10", "hexahedron"])
@given(axis=st.integers(0, 2), share=st.sampled_from([0.013, 0.25, 0.5, 0.77]))
def test_a_slice_fills_the_section_once_and_interpolates_values(element, axis, share):
    mesh, size = block(element), np.array([4, 3, 1])
    nodal = np.c_[mesh.nodes, mesh.nodes @ (1, 2, 3)]
    corners, _ = section(mesh, nodal, axis, share * size[axis])
    sides = corners[:, 1:, :3] - corners[:, :1, :3]
    area = np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1).sum() / 2
    assert area == pytest.approx(12 / size[axis])
    assert corners[..., 3] == pytest.approx(corners[..., :3] @ (1, 2, 3))


@pytest.mark.parametrize("depth", [-5.0, 0.4, 7.0])
def test_a_line_of_sight_meets_the_near_face_wherever_its_point_lies(depth):
    mesh = block("tetra")
    corners = mesh.nodes[skin(mesh)[0]]
    _, where = first_hit(corners, np.array([1.3, 1.1, depth]), np.array([0.0, 0.0, -1.0]))
    assert where == pytest.approx([1.3, 1.1, 1.0])
    assert first_hit(corners, np.array([5.0, 1.0, depth]), np.array([0.0, 0.0, 1.0])) is None


def test_the_rig_is_fitted_to_a_slab_that_lies_askew():
    turn, mesh = Rotation.from_euler("xz", [3, 20], degrees=True).as_matrix(), block("tetra")
    found = axes_of_slab(replace(mesh, nodes=mesh.nodes @ turn.T), np.eye(3))
    assert found == pytest.approx(turn.T, abs=1e-9)


def grey_at(layer, voxels):
    index = np.clip(np.rint(voxels).astype(int), 0, np.array(layer.data.shape) - 1)
    return np.asarray(layer.data)[tuple(index.T)].astype(float)


def test_the_layers_line_up_are_not_mirrored_and_may_be_deleted(viewer, session, scene, sample):
    session.open(sample)
    settle(viewer)
    viewer.dims.ndisplay = 3
    scan, mesh = scene.layers.get(names.SCAN), scene.layers.get(names.MESH)
    assert tuple(scan.scale) == pytest.approx((0.0625, 0.1, 0.1))
    assert np.ptp(mesh.extent.world, axis=0) == pytest.approx([1, 10, 10], abs=1e-6)
    background = np.percentile(np.asarray(scan.data)[0], 99.9)
    for name in (names.ARROWS, "Fibres"):
        layer = scene.layers.get(name)
        assert tuple(layer.scale) == tuple(scan.scale)
        assert np.mean(grey_at(scan, layer.data[:, 0]) > background) > 0.95

    # Seen along +z with y down, a right-handed frame has x to the right.
    specimen = scene.specimen.needed_mesh
    far = (specimen.centres[:, 0] > 8) & (specimen.centres[:, 1] > 8)
    scene.maps.show("corner", far * 1.0, mesh=specimen, colormap="red", limits=(0, 1))
    settle(viewer)
    scene.layers.get("Map").colorbar.visible = False
    look(viewer, (0, 0, 1))
    picture = viewer.screenshot(flash=False).astype(int)
    red = np.argwhere((picture[..., 0] > 200) & (picture[..., 1] < 60))
    assert len(red) > 100
    assert (red.mean(axis=0) > np.array(picture.shape[:2]) / 2).all()
    viewer.dims.ndisplay = 2
    scene.maps.clear()

    # The last snapshot stretches by 1.15 along x and 1.075 along y.
    session.set_snapshot(5)
    scene.set_deformed(True)
    settle(viewer)
    assert scene.layers.get(names.LOADED).visible
    outline = scene.layers.get(names.OUTLINE).extent.world
    assert np.ptp(outline, axis=0)[1:] == pytest.approx([10.75, 11.5], abs=0.05)
    scene.set_deformed(False)

    viewer.dims.ndisplay = 3
    scene.set_focus("boundaries")
    scene.set_focus("overview")
    viewer.dims.ndisplay = 2
    assert viewer.dims.nsteps[0] == len(scan.data), "the slider counts the scan's own slices"

    scene.layers.get("Fibres").visible = False
    viewer.layers.remove(mesh)
    viewer.dims.set_current_step(0, 8)
    assert scene.layers.get(names.MESH) is None
    viewer.layers.clear()
    session.edit({"boundary.0.margin": 1.0})
    session.set_snapshot(1)
    settle(viewer)
    scene.set_focus("overview")
    settle(viewer)
    assert {names.SCAN, names.MESH, names.ARROWS, "Fibres"} <= {one.name for one in viewer.layers}


def test_marks_take_turns_and_a_dropped_layer_serves_again(viewer, scene):
    layers, dots = scene.layers, Dots(np.zeros((1, 3)), "red", 1.0)
    for name in "abc":
        layers.put(name, dots)
    layers.put("c", None)
    assert not viewer.layers
    settle(viewer)
    first, second = viewer.layers

    layers.drop("ab")
    assert (first.visible, layers.get("a")) == (False, None)
    layers.put("b", Dots(np.zeros((2, 3)), "red", 1.0))
    settle(viewer)
    assert list(viewer.layers) == [second]
    assert (second.visible, len(second.data)) == (True, 2)
    assert canvas(viewer).updatesEnabled()


def test_a_layer_is_freed_in_the_context_that_drew_it(viewer, scene):
    layer, current = viewer.add_points([[1, 2, 3]]), []
    rest(0.1)
    canvas(viewer).doneCurrent()
    viewer.layers.events.removed.connect(lambda _: current.append(QOpenGLContext.currentContext()))
    viewer.layers.remove(layer)
    assert current == [canvas(viewer).context()]
