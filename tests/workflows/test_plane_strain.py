"""A plane-strain plate with a hole, simulated and fitted through its study file."""

import meshio
import numpy as np
import pytest

from napari_euclid import Simulation, Study, fit, load_study, save_study, simulate
from napari_euclid.mechanics.mesh import triangulated
from napari_euclid.virtual.settings import Slab
from napari_euclid.virtual.slab import slab_mesh


def plate(folder, law, **settings):
    bricks = slab_mesh(Slab(element="hexahedron", element_size=1.0, layers=1))
    triangles = [("triangle", triangulated(bricks.cells[:, :4])[0])]
    meshio.write(folder / "plate.vtu", meshio.Mesh(bricks.nodes, triangles))
    rollers = [{"name": side, "side": side, "holds": side[0]} for side in ("x-", "y-", "x+", "y+")]
    for roller, direction in zip(rollers[2:], np.eye(3).tolist(), strict=False):
        roller["load_cell"] = {"column": roller["name"], "direction": direction}
    tables = {"mesh": {"file": "plate.vtu", "thickness": 2.0}, "boundary": rollers}
    tables |= {"law": law, "fibres": {"rule": {"angles": [20, 20]}}}
    save_study(Study.checked(tables, folder), folder / "plate.toml")
    protocol = {"stretches": [(1.1, 0.95), (0.97, 1.1), (1.03, 1.03)]}
    settings |= {"study": folder / "plate.toml", "protocol": protocol}
    return load_study(simulate(Simulation.checked(settings), folder / "simulated"))


def medians(run):
    return {name: estimate.median for name, estimate in run.parameters.items()}


def test_two_fibre_families_come_back_from_noisy_data(tmp_path):
    study = plate(tmp_path, "holzapfel-gasser-ogden", noise={"displacement": 5e-4, "force": 1e-5})
    run = fit(study, tmp_path / "run")
    assert run.converged
    assert medians(run) == pytest.approx(run.truth, rel=0.05)
    assert "plane-strain triangles" in (run.folder / "report.html").read_text(encoding="utf-8")


def test_the_residual_method_is_exact_and_the_thickness_scales_the_stresses(tmp_path):
    study = plate(tmp_path, "mooney-rivlin").edited({"inference.sampler": "least-squares"})
    run = fit(study.edited({"mesh.thickness": 4.0}), method="residual")
    assert medians(run) == pytest.approx({n: v / 2 for n, v in run.truth.items()}, rel=1e-3)
