import numpy as np
import pytest
import tifffile
from experiment.blocks import build, write_table
from imaging.phantoms import PHANTOMS, Phantom, abutting, block, column, overlying, platens

from napari_euclid import Study, load_study, save_study
from napari_euclid._messages import InputError, finish
from napari_euclid.cli import main
from napari_euclid.experiment.boundaries.jaws import with_jaws
from napari_euclid.experiment.frames import Frames
from napari_euclid.experiment.specimen import finding_specimen
from napari_euclid.experiment.steps import study_boundaries, study_geometry
from napari_euclid.geometry.meshing import store
from napari_euclid.geometry.meshing.curved import raise_curved
from napari_euclid.geometry.meshing.triangles import enclosed_volume
from napari_euclid.geometry.surface import outer_surface
from napari_euclid.imaging.specimen import window
from napari_euclid.imaging.specimen.finding import ADDED, REMOVED, finding, segmenting
from napari_euclid.imaging.specimen.materials import TISSUE

CLAMPED = Phantom(jaws=abutting, voxel=(0.09, 0.09, 0.07), seed=3)
SOLID = Phantom(block, platens, view=(4.6, 4.6, 3.8), voxel=(0.09, 0.09, 0.09), tilt=5)


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(store, "user_cache_path", lambda _: tmp_path_factory.getbasetemp())


def study_of(phantom, folder):
    grey, volume = phantom.scan()
    tifffile.imwrite(folder / "scan.tif", grey)
    (folder / "forces.csv").write_text("x,y\n0.1,0.2\n")
    images = {"reference": "scan.tif", "voxel_size": dict(zip("xyz", phantom.voxel, strict=True))}
    mesh = {"from_scan": True, "element_size": 0.6}
    tables = {"images": images, "mesh": mesh, "forces": {"file": "forces.csv"}}
    return Study.checked(tables, folder), volume


@pytest.fixture(scope="module")
def clamped(tmp_path_factory):
    return study_of(CLAMPED, tmp_path_factory.mktemp("clamped"))


def volume_of(found):
    return enclosed_volume(found.surface.points, found.surface.triangles)


@pytest.mark.parametrize(
    "phantom",
    [
        Phantom(voxel=(0.12, 0.12, 0.1), seed=1),  # peaks by chance in its histogram
        Phantom(voxel=(0.09, 0.09, 0.07), seed=18, grain=2.5, contrast=30),  # dark blotches
    ],
)
def test_coarse_speckle_is_not_taken_for_jaws(phantom, tmp_path):
    study, volume = study_of(phantom, tmp_path)
    found = finish(finding_specimen(Frames.of(study)))
    assert volume_of(found) == pytest.approx(volume, rel=0.015)
    with pytest.raises(InputError, match="No jaws"):
        finish(with_jaws(study))


def test_the_mesh_lies_on_the_true_faces_and_the_error_holds_the_truth(clamped):
    study, volume = clamped
    geometry = finish(study_geometry(study))
    mesh = raise_curved(geometry.mesh)
    assert not geometry.notices
    assert abs(mesh.volumes.sum() / volume - 1) < 2.5 * geometry.thickness_error < 0.015
    outer = CLAMPED.own(mesh.nodes[np.unique(mesh.surface[0])])
    assert np.quantile(np.abs(CLAMPED.shape(outer)), 0.95) < 0.03
    top, bottom = (outer[side * outer[:, 2] > 0.49] for side in (1, -1))
    assert top[:, 2].mean() - bottom[:, 2].mean() == pytest.approx(1, abs=0.007)
    assert np.linalg.svd(top - top.mean(axis=0))[1][2] < 1e-9
    assert geometry.found.blur == pytest.approx(np.hypot(0.7, 12**-0.5) * 0.075, rel=0.15)
    assert "mm thick" in geometry.assumptions[0]


def test_the_command_proposes_the_rig_the_clamps_and_their_load_cells(clamped, tmp_path):
    save_study(clamped[0], tmp_path / "bare.toml")
    assert main(["propose", str(tmp_path / "bare.toml"), "--out", str(tmp_path / "a.toml")]) == 0
    study = load_study(tmp_path / "a.toml")
    np.testing.assert_allclose(Frames.of(study).rig, CLAMPED.axes, atol=0.005)
    mesh = raise_curved(finish(study_geometry(study)).mesh)
    boundaries, notices = study_boundaries(study, mesh)
    assert not notices
    assert [b.load_cell and b.load_cell.column for b in boundaries] == [None, "x", None, "y"]
    for boundary, (axis, end) in zip(boundaries, np.ndindex(2, 2), strict=True):
        held = CLAMPED.own(mesh.nodes[boundary.nodes])
        np.testing.assert_allclose(held[:, axis], 5 * end - 2.5, atol=0.03)
        assert 1.3 < np.abs(held[:, 1 - axis]).max() < 1.6


def test_the_measured_errors_join_the_stated_ones(clamped, tmp_path):
    study = finish(with_jaws(clamped[0])).edited(
        {"systematics.thickness": 0.004}, law="neo-hookean"
    )
    geometry = finish(study_geometry(study))
    points = geometry.mesh.centres
    table = write_table(tmp_path / "u.csv", "x,y,z,u,v,w", points, 0.01 * points)
    experiment = build(study.edited(snapshot=[{"displacement": table}]))
    errors = experiment.systematics
    assert errors.thickness == pytest.approx(np.hypot(0.004, geometry.thickness_error), rel=0.01)
    assert errors.outline == geometry.outline_error > 0
    assert geometry.assumptions[0] in experiment.assumptions


def test_corrections_change_only_what_was_painted(clamped, tmp_path):
    study = clamped[0]
    before = finish(finding_specimen(Frames.of(study)))
    own = CLAMPED.own(np.moveaxis(np.indices(CLAMPED.counts), 0, -1) * CLAMPED.voxel)
    plug = (np.hypot(own[..., 0], own[..., 1]) < 1.2) & (np.abs(own[..., 2]) < 0.5)
    marks = ADDED * plug + REMOVED * (own[..., 0] + own[..., 1] > 4.2)
    tifffile.imwrite(tmp_path / "marks.tif", marks.T.astype(np.uint8))
    study = study.edited({"mesh.corrections": tmp_path / "marks.tif"})
    after = finish(finding_specimen(Frames.of(study)))
    assert volume_of(after) - volume_of(before) == pytest.approx(np.pi * 0.81 - 0.32, abs=0.15)
    for plane in before.surface.planes[np.abs(before.surface.planes[:, 2]) > 0.9]:
        assert np.abs(after.surface.planes - plane).max(axis=1).min() < 0.005
    tifffile.imwrite(tmp_path / "marks.tif", marks.T[1:].astype(np.uint8))
    with pytest.raises(InputError, match=r"marks\.tif do not have the voxels of scan\.tif"):
        finish(finding_specimen(Frames.of(study)))


def test_plates_over_the_faces_hold_what_lies_between_them(tmp_path):
    phantom = CLAMPED.but(jaws=overlying, levels=(170, 90, 240), contrast=20, turn=-30)
    study = finish(with_jaws(study_of(phantom, tmp_path)[0]))
    np.testing.assert_allclose(Frames.of(study).rig, phantom.axes, atol=0.02)
    assert [b.side for b in study.boundary] == ["x-", "x+", "y-", "y+"]
    assert [b.within for b in study.boundary] == pytest.approx([0.7] * 4, abs=0.12)
    assert np.ptp(study.boundary[0].box.y) == pytest.approx(2.4, abs=0.2)


def test_platens_hold_a_blocks_ends(tmp_path):
    study = finish(with_jaws(study_of(SOLID, tmp_path)[0]))
    np.testing.assert_allclose(Frames.of(study).rig[2], SOLID.axes[2], atol=0.01)
    assert [(b.side, b.within, b.box) for b in study.boundary] == [
        (side, None, None) for side in ("z-", "z+")
    ]


def test_a_binned_specimen_that_leaves_the_view_is_cut_there(tmp_path, monkeypatch):
    monkeypatch.setattr(window, "WORKING_VOXELS", 120_000)
    monkeypatch.setattr(window, "_READ_AT_ONCE", 50_000)
    phantom = Phantom(column, view=(9, 9, 2.05), voxel=(0.05,) * 3, tilt=5)
    study, volume = study_of(phantom, tmp_path)
    geometry = finish(study_geometry(study))
    assert geometry.found.window.block.min() == 2
    assert geometry.found.window.first.any()
    assert volume_of(geometry.found) == pytest.approx(volume, rel=0.01)
    assert [b.name for b in study_boundaries(study, geometry.mesh)[0]] == ["cut z-", "cut z+"]
    with pytest.raises(InputError, match=r"No jaws show against the specimen in scan\.tif"):
        finish(with_jaws(study))


@pytest.mark.parametrize("name", ["metal jaws, padded corners", "no texture", "shading of 30 %"])
def test_the_tissue_is_told_from_bath_and_jaws(name):
    phantom = PHANTOMS[name].but(voxel=CLAMPED.voxel)
    labels = finish(segmenting(phantom.scan()[0], np.array(phantom.voxel), name)).labels
    distance = phantom.share(phantom.shape)[1]
    assert np.abs(distance[(labels == TISSUE) != (distance < 0)]).max() < 0.3


def test_an_empty_scan_is_refused_by_name_and_a_full_one_is_taken_whole():
    voxel, empty = np.array(SOLID.voxel), SOLID.but(shape=lambda p: block(p) + 9, jaws=None)
    for grey in (empty.scan()[0], np.full((20, 30, 30), 7, np.uint8)):
        with pytest.raises(InputError, match=r"No specimen was found in bath\.tif"):
            finish(segmenting(grey, voxel, "bath.tif"))
    with pytest.raises(InputError, match=r"photo\.png has the shape"):
        finish(segmenting(np.zeros((1, 50, 50)), voxel, "photo.png"))
    grey, volume = empty.but(shape=lambda p: block(p) - 9).scan()
    found = finish(finding(finish(segmenting(grey, voxel, "full.tif"))))
    assert [notice.code for notice in found.notices] == ["specimen-fills-view"]
    assert volume_of(found) == pytest.approx(volume)


def test_the_shared_slab_is_a_millimetre_thick_between_its_jaws(shared):
    given = load_study(shared / "specimens" / "scans-only")
    geometry = finish(study_geometry(given))
    assert outer_surface(geometry.mesh).thickness == pytest.approx(1, abs=0.006)
    assert 7_000 < len(raise_curved(geometry.mesh).nodes) < 12_000
    proposed = finish(with_jaws(given.edited(rig=None, boundary=None)))
    np.testing.assert_allclose(Frames.of(proposed).rig, Frames.of(given).rig, atol=0.003)
    for ours, theirs in zip(proposed.boundary, given.boundary, strict=True):
        assert ours.load_cell == theirs.load_cell
        np.testing.assert_allclose(
            ours.box.x or ours.box.y, theirs.box.x or theirs.box.y, atol=0.15
        )
