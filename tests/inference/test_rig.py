from dataclasses import replace

import numpy as np
import pytest
from inference.small import MICRON, THREE, errors, fitted, held, simulated
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from napari_euclid import Simulation, fit, load_study, simulate
from napari_euclid.experiment.boundaries.margins import trusted_domain
from napari_euclid.experiment.record import Boundary, Systematics
from napari_euclid.inference.errors.outline import outward_on_curves
from napari_euclid.inference.forward.specimen import load_rows
from napari_euclid.mechanics.elements import ELEMENTS
from napari_euclid.mechanics.mesh import Mesh
from napari_euclid.mechanics.solid import Solid

QUIET = MICRON.edited(displacement=1e-4, force=1e-6)


def deviations(posterior):
    return np.array([np.std(np.log(draws)) for draws in posterior.draws.values()])


def test_the_tines_of_a_rake_move_on_their_own_and_their_margins_are_not_compared():
    test = simulated(
        protocol={
            "grips": "rakes",
            "tines": 2,
            "grip_width": 0.4,
            "stretches": [(1.04, 1.06), (1.08, 1.05)],
        }
    )
    posterior = fitted(test.measured())
    assert errors(posterior, test.truth)[:4].max() < 0.01
    assert 0.3 < posterior.fields.trusted.mean() < 0.95


def test_the_force_across_a_margin_is_the_grips():
    test = simulated({"element_size": 0.7}, {"grips": "clamps"}, measurement={"drift": 0.2})
    experiment = test.measured()
    domain = trusted_domain(experiment.mesh, experiment.boundaries)
    assert 0.3 < domain.trusted.mean() < 0.99
    frames = experiment.fibres(*experiment.mesh.quadrature)[domain.trusted]
    forces = Solid(domain.mesh, test.law, frames).forces(test.solutions[0], test.theta).ravel()
    across = {
        c: rows[0] @ forces
        for c, rows in load_rows(len(domain.mesh.nodes), domain.boundaries).items()
    }
    assert across == pytest.approx(experiment.snapshots[0].forces, rel=1e-6)


@pytest.mark.parametrize(("seed", "share"), [(0, 1 / 3), (1, 1 / 3), (1, 1 / 2), (2, 1 / 2)])
def test_a_cut_through_an_irregular_mesh_has_no_teeth_and_leaves_a_neck(seed, share):
    grid = np.mgrid[0:10:26j, 0:10:26j, 0:1:3j].reshape(3, -1).T
    inner = (grid > 0) & (grid < grid.max(axis=0))
    nodes = grid + inner * np.random.default_rng(seed).uniform(-0.12, 0.12, grid.shape)
    mesh = Mesh(nodes, Delaunay(nodes).simplices, ELEMENTS["tetra"])
    sides = [(grid[:, k] == 0) & (np.abs(grid[:, 1 - k] - 5) < 2.7) for k in range(2)]
    clamp = Boundary("", (), (True,) * 3, margin=1.3, neck=share)
    grips = [replace(clamp, patches=(np.flatnonzero(side),)) for side in sides]
    domain = trusted_domain(mesh, tuple(grips))
    for cut in domain.boundaries:
        assert not np.isin(domain.mesh.cells, cut.nodes).all(axis=1).any()
    gap, neck = (cdist(nodes[a.nodes], nodes[b.nodes]).min() for a, b in (grips, domain.boundaries))
    assert neck == pytest.approx(share * gap, abs=0.4 * np.sqrt(2))  # a cell's diagonal


def test_a_specimen_floating_between_clamps_and_drifting():
    test = simulated({"element_size": 0.7}, {"grips": "clamps"}, measurement={"drift": 0.2})
    posterior = fitted(test.measured(noise=MICRON))
    assert posterior.converged
    assert errors(posterior, test.truth)[:4].max() < 0.08
    assert np.isnan(posterior.fields.snapshots[0].displacement).any()


def test_the_unloaded_shape_is_recovered():
    test = simulated(protocol={"preload": 1.02})
    experiment = test.measured(noise=QUIET)
    posterior = fitted(experiment)
    assert errors(posterior, test.truth)[:7].max() < 0.02
    assert np.ptp(experiment.mesh.nodes - posterior.fields.preload, axis=0) == pytest.approx(
        [10, 10, 1], abs=0.01
    )
    assert errors(fitted(replace(experiment, preload=None)), test.truth)[:7].max() > 0.2


def test_a_turned_shifted_and_mirrored_study_gives_the_same_parameters(tmp_path):
    settings = Simulation.checked(
        {
            "slab": {"element_size": 1.25},
            "protocol": {"stretches": THREE, "load_cells": "two"},
            "noise": {"displacement": 3e-4},
        }
    )
    plain = load_study(simulate(settings, tmp_path / "plain")).edited(
        {"inference.sampler": "least-squares"}
    )
    # Mirrored in z, then turned about it. The rig's z stays x cross y, so the support is on top.
    c, s = np.cos(0.6), np.sin(0.6)
    transform = {"flip": ["z"], "rotate": [0, 0, np.degrees(0.6)], "shift": [3, -2, 5]}
    moved = plain.edited(
        {f"{part}.transform": transform for part in ("mesh", "displacements")}
        | {"rig": {"x": [c, s, 0], "y": [-s, c, 0]}, "boundary.4.side": "z+"}
    )
    one, other = fit(plain), fit(moved)
    assert np.abs(other.mesh.nodes - one.mesh.nodes).max() > 3
    assert (
        errors(other.posterior, {name: e.median for name, e in one.parameters.items()}).max() < 1e-3
    )


def test_subset_means_are_compared_with_means():
    test = simulated({"element_size": 1.6}, measurement={"grid": 0.25, "subset": 0.5})
    experiment = test.measured(noise=QUIET)
    as_means = fitted(experiment, mesh_error=False)
    as_points = fitted(replace(experiment, subset=None), mesh_error=False)
    assert held(as_means, test.truth) >= 7
    assert errors(as_means, test.truth).max() < errors(as_points, test.truth).max() / 3


def test_thickness_and_gain_widen_the_stiffnesses_by_their_size():
    experiment = simulated().measured(noise=QUIET)
    thick = fitted(replace(experiment, systematics=Systematics(thickness=0.05)))
    assert deviations(thick)[::2] == pytest.approx(0.05, rel=0.15)
    assert deviations(thick)[1] < 0.005
    assert "the stated error of the thickness" in thick.includes
    # Four cells that err on their own, and must agree with one deformation, average out in part.
    gain = fitted(replace(experiment, systematics=Systematics(gain=0.02)))
    assert 0.005 < deviations(gain)[0] < 0.03
    assert "the error of the thickness" in gain.omits


def test_the_error_of_the_tare_does_not_average_out_over_the_snapshots():
    experiment, error = simulated().measured(noise=QUIET), 3e-4
    noise = dict.fromkeys(experiment.snapshots[0].forces, error)

    def fit_with(offsets=None, **noises):
        snapshots = [
            replace(
                s, forces={c: f + (offsets or {}).get(c, 0) for c, f in s.forces.items()}, **noises
            )
            for s in experiment.snapshots
        ]
        return fitted(replace(experiment, snapshots=tuple(snapshots)))

    own = fit_with(force_noise=noise)
    centre = {name: e.median for name, e in own.estimates.items()}
    effects = [errors(fit_with({column: error}, force_noise=noise), centre)[0] for column in noise]
    shared = fit_with(force_noise=noise, tare_noise=noise)
    assert deviations(shared)[0] == pytest.approx(np.linalg.norm(effects), rel=0.15)
    assert deviations(shared)[0] > 1.4 * deviations(own)[0]


def test_the_fibre_angle_widens_the_intervals_by_its_real_effect():
    experiment = replace(simulated().measured(), displacement_noise=np.full(3, 1e-4))
    angle = np.radians(0.02)
    plain = fitted(experiment)
    shifts = []
    for axis in np.eye(3):
        turn = Rotation.from_rotvec(angle * axis).as_matrix()
        turned = fitted(
            replace(experiment, fibres=lambda *at, R=turn: experiment.fibres(*at) @ R.T)
        )
        shifts.append(errors(turned, {name: e.median for name, e in plain.estimates.items()}))
    stated = fitted(replace(experiment, systematics=Systematics(fibre_angle=angle)))
    expected = np.sqrt(np.sum(np.square(shifts), axis=0) + deviations(plain) ** 2)
    assert deviations(stated) == pytest.approx(expected, rel=0.25)
    assert (expected > 1.5 * deviations(plain)).any()


def test_without_a_load_cell_only_ratios_and_exponents_are_given():
    test = simulated()
    estimates = fitted(replace(test.measured(noise=QUIET), scale_known=False)).estimates
    assert estimates["a_f"].median / estimates["a"].median == pytest.approx(1.911 / 0.809, rel=0.01)
    assert [name for name, e in estimates.items() if e.identified] == ["b", "b_f", "b_n", "b_fs"]


def test_a_hole_that_is_meshed_too_large_is_found_within_the_outlines_error():
    test, error = simulated({"element_size": 1.6}, measurement={"grid": 0.3}), 0.005
    experiment = test.measured(noise=MICRON.edited(displacement=3e-4))
    mesh = experiment.mesh
    wider = replace(mesh, nodes=mesh.nodes - error * outward_on_curves(mesh))
    assert mesh.volumes.sum() - wider.volumes.sum() == pytest.approx(2 * np.pi * error, rel=0.05)
    blind, aware = (
        fitted(replace(experiment, mesh=wider, systematics=stated), mesh_error=False)
        for stated in (Systematics(), Systematics(outline=error))
    )
    assert errors(aware, test.truth)[:7].max() < errors(blind, test.truth)[:7].max() / 3
    assert held(aware, test.truth) >= 7
