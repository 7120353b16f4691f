import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from reader_samples import INDICES, POINTS, SHAPE, VALUES, X, Y, Z, write_table

from napari_euclid.readers import ReadError, read_fibres, recognise

FIBRES = VALUES / np.linalg.norm(VALUES, axis=1, keepdims=True)
FIRST = np.moveaxis(FIBRES.reshape(*SHAPE, 3), -1, 0)  # (3, z, y, x)
XYZ = {"x": X, "y": Y, "z": Z}


def named(pattern, vectors):
    return {pattern.format(axis): part for axis, part in zip("xyz", vectors.T, strict=True)}


def read(path, **options):
    assert recognise(path) == "fibres"
    return read_fibres(path, **options)


@pytest.mark.parametrize(("fibre", "sheet"), [("f{}", "s{}"), ("Fiber {}", "Sheet_{}")])
def test_a_table_is_normalised_and_its_gaps_left_out(tmp_path, fibre, sheet):
    vectors = VALUES.copy()
    vectors[0], vectors[1, 2] = 0, np.nan
    columns = named("{} [µm]", POINTS) | named(sheet, -VALUES[:, ::-1]) | named(fibre, vectors)
    fibres = read(write_table(tmp_path / "a.csv", columns))
    np.testing.assert_allclose(fibres.points, POINTS[2:])
    np.testing.assert_allclose(fibres.fibre, FIBRES[2:], atol=1e-8)
    np.testing.assert_allclose(fibres.sheet, -FIBRES[2:, ::-1], atol=1e-8)
    assert fibres.position_unit == "um"


@pytest.mark.parametrize("lacking", ["z", "fy", "sx", "sz"])
def test_a_missing_column_is_refused(tmp_path, lacking):
    columns = XYZ | named("f{}", FIBRES) | named("s{}", FIBRES)
    del columns[lacking]
    with pytest.raises(ReadError, match="needs the columns"):
        read_fibres(write_table(tmp_path / "a.csv", columns))


def test_sheets_from_a_second_table(tmp_path):
    path = write_table(tmp_path / "a.csv", XYZ | named("f{}", FIBRES))
    assert read(path).sheet is None
    other = write_table(tmp_path / "b.csv", XYZ | named("s{}", -FIBRES))
    np.testing.assert_allclose(read(path, sheet=other).sheet, -FIBRES, atol=1e-8)
    write_table(other, XYZ | {"x": X + 1} | named("s{}", FIBRES))
    with pytest.raises(ReadError, match="other points"):
        read(path, sheet="b.csv")


def test_a_table_of_angles(tmp_path):
    fibres = read(write_table(tmp_path / "a.csv", XYZ | {"Helix angle (deg)": 30}), axes="xz")
    np.testing.assert_allclose(fibres.points, POINTS)
    np.testing.assert_allclose(fibres.fibre[0], [0.75**0.5, 0, 0.5])


def test_a_structure_tensor_volume(tmp_path):
    np.save(tmp_path / "a.npy", FIRST)
    fibres = read(tmp_path / "a.npy")
    np.testing.assert_equal(fibres.points, INDICES)
    np.testing.assert_allclose(fibres.fibre, FIBRES)
    assert (fibres.position_unit, fibres.vector_unit) == ("voxel", "voxel")
    other = read(tmp_path / "a.npy", axes="zyx", spacing=(2, 2, 4), vector_unit="mm")
    np.testing.assert_allclose(other.fibre, FIBRES[:, ::-1])
    np.testing.assert_equal((other.points, other.vector_unit), (INDICES * [2, 2, 4], "mm"))


def test_cardiotensor(tmp_path):
    group = zarr.create_group(tmp_path / "eigen_vec.zarr")
    group.create_array("vectors", data=FIRST)
    group.create_array("completed", data=np.array([True, True, True, False]))
    np.testing.assert_allclose(read(tmp_path / "eigen_vec.zarr").fibre, FIBRES[:90])
    for z in range(SHAPE[0]):
        np.save(tmp_path / f"eigen_vec_{z:06}.npy", FIRST[:, z])
    np.testing.assert_allclose(read(tmp_path).fibre, FIBRES)


@pytest.mark.parametrize(("handedness", "sign"), [(-1, 1), (1, -1)])
def test_dti_vectors_follow_fsl_s_frame(tmp_path, handedness, sign):
    for name, vectors in (("V1", FIRST), ("V2", FIRST[::-1])):
        image = nibabel.Nifti1Image(vectors.T, np.diag([handedness * 0.5, 0.25, 2, 1]))
        image.header.set_xyzt_units("mm")
        nibabel.save(image, tmp_path / f"dti_{name}.nii.gz")
    fibres = read(tmp_path / "dti_V1.nii.gz", sheet="dti_V2.nii.gz")
    np.testing.assert_allclose(fibres.points, INDICES * [0.5, 0.25, 2])
    np.testing.assert_allclose(fibres.fibre, FIBRES * [sign, 1, 1])
    np.testing.assert_allclose(fibres.sheet, FIBRES[:, ::-1] * [sign, 1, 1])
    assert (fibres.position_unit, fibres.vector_unit) == ("mm", None)
    np.testing.assert_allclose(read(tmp_path / "dti_V1.nii.gz", format="vectors").fibre, FIBRES)


def test_helix_angle_images(tmp_path):
    grey = np.full((5, 2, 6), 170, np.uint8)  # two thirds of the way from -90 to 90
    grey[0] = 0
    tifffile.imwrite(tmp_path / "HA.tif", grey)
    fibres = read(tmp_path / "HA.tif")
    np.testing.assert_allclose(fibres.fibre, [[0.75**0.5, 0.5, 0]] * 48)
    wide = read(tmp_path / "HA.tif", angle_range=(0, 180), axes="yz")
    np.testing.assert_allclose(wide.fibre[0], [0, -0.5, 0.75**0.5])
    tifffile.imwrite(tmp_path / "helix.tif", np.full(grey.shape, -30, np.float32))
    np.testing.assert_allclose(read(tmp_path / "helix.tif").fibre, [[0.75**0.5, -0.5, 0]] * 60)


def test_angles_that_may_be_radians_are_not_guessed(tmp_path):
    table, image = tmp_path / "fibres.csv", tmp_path / "helix.npy"
    table.write_text("x,y,z,helix angle\n0,0,0,0.5\n1,0,0,-1.0\n")
    np.save(image, np.full((2, 2, 2), 0.5))
    for path in (table, image):
        with pytest.raises(ReadError, match="may be radians"):
            read_fibres(path)
    table.write_text(table.read_text().replace("angle", "angle (rad)"))
    assert read_fibres(table).fibre[0, 1] == pytest.approx(np.sin(0.5))
    in_degrees = read_fibres(image, angle_range=(-90, 90))
    assert in_degrees.fibre[0, 1] == pytest.approx(np.sin(np.radians(0.5)))


def test_sheets_that_were_named_must_be_there(tmp_path):
    (tmp_path / "fibres.csv").write_text("x,y,z,fx,fy,fz\n0,0,0,1,0,0\n")
    with pytest.raises(ReadError, match="neither a file"):
        read_fibres(tmp_path / "fibres.csv", sheet="sheets.csv")
