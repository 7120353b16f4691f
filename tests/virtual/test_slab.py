import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_euclid._messages import InputError
from napari_euclid.readers import read_mesh
from napari_euclid.virtual.grips import grip_lines
from napari_euclid.virtual.settings import Simulation, Slab
from napari_euclid.virtual.slab import slab_frames, slab_mesh


@given(
    element=st.sampled_from(["tetra", "tetra10", "hexahedron"]),
    grips=st.sampled_from(["rollers", "clamps", "rakes"]),
    depth=st.floats(6, 14),
    hole=st.one_of(st.just(0), st.floats(0.1, 1.8)),
    element_size=st.floats(0.7, 3),
    other=st.booleans(),
)
def test_any_slab_is_whole_and_has_no_inner_faces(element, grips, depth, hole, element_size, other):
    slab = Slab(size=(10, depth, 1.5), hole=hole, element=element, element_size=element_size)
    mesh = slab_mesh(slab, grip_lines(Simulation(slab=slab, protocol={"grips": grips})), other)
    assert mesh.volumes.min() > 0
    removed = 10 * depth - mesh.volumes.sum() / 1.5
    curved = element == "tetra10"
    assert removed == pytest.approx(np.pi * hole**2, rel=0.01 if curved else 0.12, abs=1e-9)

    corners = mesh.nodes[mesh.surface[0]]
    flat = [np.isclose(corners, end).all(axis=1).any(axis=1) for end in (0, np.array(slab.size))]
    radii = np.linalg.norm(corners[..., :2] - [5, depth / 2], axis=-1)
    assert (flat[0] | flat[1] | np.isclose(radii, hole).all(axis=1)).all()


@pytest.mark.parametrize("element", ["tetra", "tetra10", "hexahedron"])
@pytest.mark.parametrize("nodes", [2000, 17_000])
def test_the_number_of_nodes_is_about_as_asked(element, nodes):
    assert len(slab_mesh(Slab(element=element, nodes=nodes)).nodes) == pytest.approx(
        nodes, rel=0.15
    )


def test_a_slab_too_large_is_refused_before_it_is_meshed():
    with pytest.raises(InputError, match="larger elements"):
        slab_mesh(Slab(element_size=1e-5))


def test_fibres_turn_through_the_wall():
    edges = np.array([[0, 0, 0], [0, 10, 0.0]])
    f, s, n = slab_frames(Slab(cut="rad-heli"), edges).swapaxes(0, 1)
    assert np.degrees(np.arctan2(f[:, 2], f[:, 0])) == pytest.approx([-15, 105])
    assert s == pytest.approx(np.array([[0, 1, 0]] * 2))
    assert np.cross(n, f) == pytest.approx(s)
    turned = slab_frames(Slab(cut="circ-long", off_axis=30), edges)
    assert turned[1, :2] == pytest.approx(np.array([[0.75**0.5, 0.5, 0], [0, 0, 1]]))


@pytest.mark.parametrize("cut", ["circ-long", "circ-rad", "rad-heli"])
def test_fibres_are_those_of_the_shared_slabs(shared, cut):
    file = read_mesh(shared / "specimens" / f"slab-{cut}" / "specimen.vtu")
    frames = slab_frames(Slab(cut=cut), file.points[file.cells].mean(axis=1))
    for row, name in enumerate(("fibre", "sheet")):
        assert np.abs((frames[:, row] * file.vectors(name)[1]).sum(axis=1)).min() > 1 - 1e-6
