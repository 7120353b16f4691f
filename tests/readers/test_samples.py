"""Files written by the laboratories' own programs, against the readings that come with them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from napari_euclid import readers
from napari_euclid.workflows.inspect import inspect_file

SPAM = (-2.5065150, -3.2369922, -0.6548067)
ALDVC, ALDVC_MM = (-2.42845, -3.28803, -0.67017), (-0.0485691, -0.0986408, -0.0335085)


@pytest.mark.parametrize(
    ("name", "points", "valid", "position", "vector"),
    [
        ("spam/rock-ldic.tsv", 378, 324, (14, 14, 14), SPAM),
        ("spam/rock-ldic.vtk", 378, 324, (14, 14, 14), SPAM),
        ("spam/rock-ldic-Zdisp.tif", 378, 324, (14, 14, 14), SPAM),
        ("spam/rock-pixelSearch.tsv", 378, 324, (14, 14, 14), (-2, -3, -1)),
        ("pyaldvc/rock.npz", 210, 210, (21, 20, 19), ALDVC),
        ("pyaldvc/rock.mat", 210, 210, (21, 20, 19), ALDVC),
        ("pyaldvc/rock_frame_01.csv", 210, 210, (21, 20, 19), ALDVC_MM),
        ("pyaldvc/rock_frame_01.vti", 210, 210, (0.42, 0.6, 0.95), ALDVC_MM),
        ("pyaldvc/rock.pvd", 210, 210, (0.42, 0.6, 0.95), ALDVC_MM),
        (
            "opencorr/al_foam4_1_fftcc_icgn1_r30.csv",
            5733,
            5733,
            (35, 35, 60),
            (0.07188127, 0.02762401, -0.47604603),
        ),
        ("itk/field.nii.gz", 120, 120, (10, 20, 30), (1, 0.4, -1.5)),
        ("itk/field_intent1006.nii.gz", 120, 120, (10, 20, 30), (-1, -0.4, -1.5)),
        ("davis/2D_DIC.dat", 1681, 1681, (-4, -4, 0), (2.83549194e-4, 1.09574401e-5, 0)),
        ("davis/B00001.txt", 4096, 4096 - 2530, (-14.9635, 32.4113, 0), (np.nan,) * 3),
    ],
)
def test_fields(shared, name, points, valid, position, vector):
    summary = inspect_file(shared / "formats" / name)
    assert (summary["kind"], summary["points"], summary["valid"]) == ("displacement", points, valid)
    assert summary["dimension"] == (2 if "davis" in name else 3)
    field = readers.read_displacements(shared / "formats" / name)
    assert_allclose([field.points[0], field.values[0]], [position, vector], rtol=1e-5)


def gradient(path):
    return np.array(inspect_file(path)["mean_deformation_gradient"])


@pytest.mark.parametrize(
    "name", ["field.nii.gz", "field.nrrd", "field.mha", "field_intent1006.nii.gz"]
)
def test_itk_gradients(shared, name):
    stretches = (0.9, 0.98, 0.95) if "1006" in name else (1.1, 1.02, 0.95)
    assert_allclose(gradient(shared / "formats/itk" / name), np.diag(stretches), atol=1e-6)


def test_pyaldvc_s_mixed_table_agrees_with_its_physical_grid(shared):
    table, grid = (shared / f"formats/pyaldvc/rock_frame_01.{end}" for end in ("csv", "vti"))
    assert_allclose(gradient(table), gradient(grid), atol=1e-6)


def test_a_failed_correlation_is_refused(shared):
    with pytest.raises(readers.ReadError, match="no usable point"):
        inspect_file(shared / "formats/spam/raw-greys-ldic.tsv")


@pytest.mark.parametrize(
    ("name", "rows", "units", "first"),
    [
        ("electroforce/bose_export_block.TXT", 4600, "s mm N", (0, -3.408259, 0)),
        ("electroforce/bose_export.TXT", 14442, "s mm N V", (0, -6.02458, -0.73, 0)),
        ("instron/Bluehill_Universal_data_no_header.csv", 51, "s mm N", (0, 3.8871, -0.0004)),
        ("zwick/DX56_D_FZ2_WR00_43.TXT", 5734, "s N mm mm mm mm", (0.902359827, 0.576537916)),
    ],
)
def test_force_logs(shared, name, rows, units, first):
    summary = inspect_file(shared / "formats" / name)
    assert (summary["kind"], summary["rows"], summary["not_numbers"]) == ("forces", rows, [])
    assert list(summary["units"].values()) == units.split()
    columns = readers.read_forces(shared / "formats" / name).columns.values()
    assert_allclose([column[0] for column in columns][: len(first)], first)


@pytest.mark.parametrize(
    ("name", "nodes", "cells", "first", "fibre"),
    [
        ("BLOCK10-myocard.inp", 1331, 1000, (-5, -5, 10), (0, 0, -1)),
        ("myocard-holz.inp", 8, 1, (25, -25, 50), (1, 0, 0)),
    ],
)
def test_abaqus_decks(shared, name, nodes, cells, first, fibre):
    summary = inspect_file(shared / "formats/abaqus" / name)
    assert (summary["kind"], summary["nodes"], summary["cells"]) == ("mesh", nodes, cells)
    mesh = readers.read_mesh(shared / "formats/abaqus" / name)
    assert_allclose([mesh.points[0], mesh.cell_data["fibre"][-1]], [first, fibre], atol=1e-12)


def test_structure_tensor(shared):
    fibres = readers.read_fibres(shared / "formats/structure-tensor/vec.npy")
    at = (fibres.points == (12, 10, 8)).all(axis=1)
    assert_allclose(fibres.fibre[at], [(0.8018061, 0.5350537, 0.2661291)], atol=1e-6)
    assert inspect_file(shared / "formats/structure-tensor/volume.tif")["shape"] == [16, 20, 24]


@pytest.mark.parametrize(("name", "grey"), [("intact.tif", 126), ("deformed.tif", 62)])
def test_scans(shared, name, grey):
    image = readers.read_image(shared / "formats/tomowarp2" / name)
    assert (image.data.shape, image.voxel_size) == ((96, 112, 128), None)
    assert int(image.data[10, 20, 30]) == grey


def test_the_original_euclid_benchmark(shared):
    found = readers.read_euclid(shared / "specimens/euclid-2d", array="u_orig")
    assert found.steps == ("10", "20", "30", "40")
    assert list(found.mesh.node_sets) == ["bc1_x", "bc2_x", "bc3_y", "bc4_y"]
    assert_allclose(found.mesh.points[found.mesh.node_sets["bc2_x"], 0], 1)
    assert_allclose(found.forces.columns["1"], -found.forces.columns["2"], rtol=1e-4)
