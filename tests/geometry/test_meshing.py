import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_euclid._messages import InputError, Progress, finish
from napari_euclid.geometry.meshing import snapping, store
from napari_euclid.geometry.meshing import tetwild as meshing_tetwild
from napari_euclid.geometry.meshing.curved import raise_curved
from napari_euclid.geometry.meshing.faces import sharp_surface
from napari_euclid.geometry.meshing.filling import default_size, meshing_mask, meshing_surface
from napari_euclid.geometry.meshing.summary import cell_shapes
from napari_euclid.geometry.meshing.triangles import CURVED, enclosed_volume
from napari_euclid.geometry.meshing.voxels import specimen_voxels
from napari_euclid.mechanics.elements import TETRA
from napari_euclid.mechanics.mesh import Mesh

pytest.importorskip("pytetwild")

VOXEL = np.array([0.1, 0.08, 0.125])
CENTRE = np.array([2.5, 2.5, 1.5])
ASKEW = Rotation.from_euler("zx", [20, 8], degrees=True).as_matrix()


def mesh_mask(*arguments):
    return finish(meshing_mask(*arguments)).mesh


def mesh_surface(*arguments):
    return finish(meshing_surface(*arguments)).mesh


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setattr(store, "user_cache_path", lambda name: folder)
    return folder


def voxelised(inside, turn=ASKEW):
    index = np.indices((2 * CENTRE / VOXEL).astype(int)[::-1])[::-1]
    return inside(*np.moveaxis((np.moveaxis(index, 0, -1) * VOXEL - CENTRE) @ turn, -1, 0))


def plate(x, y, z):
    return (abs(x) < 1.7) & (abs(y) < 1.7) & (abs(z) < 0.5) & (np.hypot(x, y) > 0.8)


def surface_of(mask):
    voxels, _ = specimen_voxels(mask, VOXEL)
    return sharp_surface(voxels)


def test_an_askew_plate_keeps_its_faces_corners_hole_and_volume(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    mask = voxelised(plate)
    mask[0, 0, 0] = True
    made = finish(meshing_mask(mask, VOXEL, 0.6))
    assert [notice.code for notice in made.notices] == ["mask-specks"]
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")
    assert cell_shapes(made.mesh).min() > 0.1
    assert made.mesh.volumes.sum() == pytest.approx(3.4**2 - np.pi * 0.64, rel=0.01)

    curved = raise_curved(made.mesh)
    outer = (curved.nodes[np.unique(curved.surface[0])] - CENTRE) @ ASKEW
    radii = np.hypot(outer[:, 0], outer[:, 1])
    # The mesh is random, and a wall may have a node just below the top.
    top = outer[(outer[:, 2] > 0.48) & (abs(outer[:, :2]).max(axis=1) < 1.65) & (radii > 0.86)]
    assert len(top) > 30
    assert np.linalg.svd(top - top.mean(axis=0))[1][2] < 1e-9
    assert np.abs(radii[(radii < 1.2) & (abs(outer[:, 2]) < 0.45)] - 0.8).max() < 0.04
    for corner in (np.indices((2, 2, 2)).reshape(3, -1).T * 2 - 1) * [1.7, 1.7, 0.5]:
        assert np.linalg.norm(outer - corner, axis=1).min() < 0.03


def test_a_mask_that_fills_the_image_gives_its_box_every_time():
    first, second = (mesh_mask(np.ones((8, 14, 12)), VOXEL, 0.5) for _ in range(2))
    np.testing.assert_allclose(first.nodes.min(axis=0), -VOXEL / 2, atol=1e-9)
    assert first.volumes.sum() == pytest.approx(8 * 14 * 12 * VOXEL.prod(), rel=1e-9)
    np.testing.assert_array_equal(first.nodes, second.nodes)
    np.testing.assert_array_equal(first.cells, second.cells)


@pytest.mark.parametrize("turn", [np.eye(3), ASKEW])
def test_only_flat_faces_are_flattened(turn):
    ball = surface_of(voxelised(lambda x, y, z: x * x + y * y + z * z < 1.3**2, turn))
    assert not len(ball.planes)
    assert np.abs(np.linalg.norm(ball.points - CENTRE, axis=1) - 1.3).max() < 0.04

    disc = surface_of(voxelised(lambda x, y, z: (np.hypot(x, y) < 2) & (abs(z) < 0.5), turn))
    assert len(disc.planes) == 2
    rim = (disc.points[disc.triangles[disc.faces == CURVED].ravel()] - CENTRE) @ turn
    assert np.abs(np.hypot(rim[:, 0], rim[:, 1]) - 2).max() < 0.04


@pytest.mark.parametrize("shape", [(3, 30, 40), (8, 20, 24)])
def test_the_narrow_faces_of_a_thin_box_are_found(shape):
    box = surface_of(np.ones(shape))
    assert len(box.planes) == 6
    volume = enclosed_volume(box.points, box.triangles)
    assert volume == pytest.approx(np.prod(shape) * VOXEL.prod())


def test_decimation_leaves_the_surface_closed_and_of_the_same_shape(monkeypatch):
    monkeypatch.setattr(snapping, "_QUICK_TRIANGLES", 0)
    surface = surface_of(voxelised(plate))
    before = snapping.polydata(surface.points, surface.triangles)
    after = snapping.polydata(*snapping.decimated(surface))
    assert after.n_cells < before.n_cells / 2
    assert after.n_open_edges == 0
    assert (after.volume, after.area) == pytest.approx((before.volume, before.area), rel=1e-4)


def test_a_thin_rod_is_not_made_a_prism():
    rod = surface_of(voxelised(lambda x, y, z: (np.hypot(x, y) < 0.55) & (abs(z) < 1), np.eye(3)))
    assert (np.abs(rod.planes[:, 2]) > 0.99).all()


def test_pores_are_filled_and_a_large_mask_is_averaged(monkeypatch):
    monkeypatch.setattr("napari_euclid.geometry.meshing.voxels._WORKING_VOXELS", 20_000)
    mask = np.zeros((30, 70, 70), dtype=np.uint8)
    mask[3:23, 5:65, 4:64] = 7
    mask[10:12, 31:33, 30:32] = 0
    voxels, notices = specimen_voxels(mask, VOXEL)
    assert [notice.code for notice in notices] == ["mask-pores"]
    assert (voxels.size > VOXEL).any()
    surface = sharp_surface(voxels)
    np.testing.assert_allclose(surface.points.min(axis=0), [3.5, 4.5, 2.5] * VOXEL)
    volume = enclosed_volume(surface.points, surface.triangles)
    assert volume == pytest.approx(20 * 60 * 60 * VOXEL.prod())


def box_surface():
    import pyvista

    box = pyvista.Box((0, 3, 0, 2, 0, 1), quads=False)
    return np.array(box.points, dtype=float) @ ASKEW.T, np.array(box.regular_faces)


def test_a_surface_of_loose_triangles_wound_either_way_is_filled_exactly():
    points, triangles = box_surface()
    triangles[::3] = triangles[::3, ::-1]
    mesh = mesh_surface(points[triangles.ravel()], np.arange(36).reshape(-1, 3), 0.7)
    assert mesh.volumes.min() > 0
    assert mesh.volumes.sum() == pytest.approx(6, rel=1e-6)


def test_bad_input_is_refused_with_its_cure(monkeypatch):
    points, triangles = box_surface()
    with pytest.raises(InputError, match="not closed"):
        mesh_surface(points, triangles[1:])
    with pytest.raises(InputError, match="too small"):
        mesh_surface(points, triangles, 1e-3)
    with pytest.raises(InputError, match="empty"):
        mesh_mask(np.zeros((5, 5, 5)), VOXEL)
    with pytest.raises(InputError, match="only specks"):
        mesh_mask(np.eye(5)[None].repeat(2, axis=0), VOXEL)
    for flat in (np.ones((1, 40, 40)), np.pad(np.ones((40, 1, 40)), 3)):
        with pytest.raises(InputError, match="two-dimensional"):
            mesh_mask(flat, VOXEL)
    with pytest.raises(InputError, match="3D stack"):
        mesh_mask(np.ones((5, 5)), VOXEL)
    monkeypatch.setattr(meshing_tetwild, "_SCRIPT", "raise SystemExit(9)")
    with pytest.raises(InputError, match="exit status was 9"):
        mesh_surface(points, triangles)


def unrepeatable(source):
    """The job of one tetrahedron, which like the mesher's is another each time it is made."""

    def make():
        yield Progress("Meshing")
        nodes = TETRA.nodes + np.random.default_rng().random(3)
        return store.Meshed(Mesh(nodes, np.arange(4)[None], TETRA), ())

    return store.meshed_once(make(), source, None, None)


def test_a_damaged_or_unwritable_cache_does_no_harm(cache, monkeypatch):
    def nodes(source):
        return finish(unrepeatable(source)).mesh.nodes.tolist()

    first = nodes("a")
    (kept,) = cache.glob("meshes/*.npz")
    kept.write_bytes(kept.read_bytes()[:100])
    assert first != nodes("a") == nodes("a")
    monkeypatch.setattr(store, "user_cache_path", lambda name: kept)
    assert nodes("b") == nodes("b")


@pytest.mark.parametrize("stopped", [False, True])
def test_a_second_job_waits_for_the_first_and_shares_its_mesh(stopped):
    first, second = unrepeatable("a"), unrepeatable("a")
    assert [next(first).stage for _ in range(2)][-1] == "Meshing"
    assert [next(second).stage for _ in range(3)][-1] == "Waiting for another process"
    if stopped:
        first.close()
        assert next(second).stage == "Meshing"
    else:
        assert finish(first).archive == finish(second).archive


def test_the_default_size_follows_the_data_between_two_layers_and_the_cap():
    def size(spacing):
        return default_size(1000.0, 600.0, spacing)  # a cube of 10 mm

    assert size(0.8) == pytest.approx(2 * size(0.4))
    assert size(0.3) < size(None) < size(0.8)
    assert size(5.0) == size(50.0) < 10 / 2
    assert size(0.01) == size(0.1)


def test_stopping_ends_the_mesher(monkeypatch):
    monkeypatch.setattr(meshing_tetwild, "_SCRIPT", "import time; time.sleep(600)")
    job = meshing_tetwild.tetrahedra(*box_surface(), 1.0, 0.01)
    next(job)
    process = job.gi_frame.f_locals["process"]
    job.close()
    assert process.returncode not in (None, 0)
