import json

import meshio
import numpy as np
import pytest
import tifffile
from reader_samples import GRADIENT, POINTS, VALUES, U, V, W, X, Y, Z, flags, write_table

from napari_euclid.cli import main

XYZ = {"x": X, "y": Y, "z": Z}


@pytest.fixture
def inspect(capsys):
    def run(path, *options):
        assert main(["inspect", str(path), *options]) == 0
        assert capsys.readouterr().out.startswith("kind: ")
        assert main(["inspect", str(path), "--json", *options]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def test_the_gradient_allows_for_units_and_failed_points(tmp_path, inspect):
    columns = {"x (mm)": X, "y (mm)": Y, "z (mm)": Z, "valid": flags(1, r3=0)}
    columns |= {"u (um)": U * flags(1e3, r3=1e9), "v (um)": V * 1e3, "w (um)": W * 1e3}
    summary = inspect(write_table(tmp_path / "a.csv", columns))
    assert (summary["kind"], summary["points"], summary["valid"]) == ("displacement", 120, 119)
    np.testing.assert_allclose(
        summary["mean_deformation_gradient"], np.eye(3) + GRADIENT, atol=1e-8
    )


def test_no_gradient_is_given_for_voxels_beside_lengths(tmp_path, inspect):
    columns = XYZ | {"valid": 1, "disp_u": U, "disp_v": V, "disp_w": W}
    assert inspect(write_table(tmp_path / "a.csv", columns))["mean_deformation_gradient"] is None


def test_the_other_kinds(tmp_path, inspect):
    (tmp_path / "a.csv").write_text("right,back\n1,2\n3,oops\n")
    forces = inspect(tmp_path / "a.csv")
    assert (forces["kind"], forces["rows"], forces["columns"]) == ("forces", 2, ["right", "back"])
    assert forces["not_numbers"] == ["line 3, back: 'oops'"]

    cells = [("tetra", np.arange(120).reshape(-1, 4))]
    meshio.Mesh(POINTS, cells, {"u_1": VALUES}).write(tmp_path / "a.vtu")
    mesh = inspect(tmp_path / "a.vtu")
    assert (mesh["kind"], mesh["nodes"], mesh["cells"]) == ("mesh", 120, 30)
    assert inspect(tmp_path / "a.vtu", "--array", "u_1")["valid"] == 120

    signs = (-1) ** np.arange(120)
    fibres = inspect(
        write_table(tmp_path / "b.csv", XYZ | {"fx": 3 * signs, "fy": 4 * signs, "fz": 0})
    )
    np.testing.assert_allclose(fibres["mean_fibre"], [0.6, 0.8, 0], atol=1e-12)

    tifffile.imwrite(tmp_path / "a.tif", np.zeros((2, 5, 6), np.uint8))
    assert inspect(tmp_path / "a.tif")["shape"] == [2, 5, 6]


@pytest.mark.parametrize("text", [None, "", "words only\n", "x,y,z,a\n1,2,3,4\n"])
def test_a_refusal_is_one_line(tmp_path, capsys, text):
    if text is not None:
        (tmp_path / "a.csv").write_text(text)
    assert main(["inspect", str(tmp_path / "a.csv"), "--json"]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert "a.csv" in printed.err
