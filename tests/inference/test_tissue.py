"""Fibres that are off, scars, and the diagnosis, on simulated data from another mesh."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from inference.small import codes, errors, fitted, held, simulated, widths
from scipy.spatial.transform import Rotation

from napari_euclid._messages import finish
from napari_euclid.geometry.modes import smooth_modes
from napari_euclid.inference.evidence import KeptEvidence
from napari_euclid.inference.fitting import infer, sample_posterior
from napari_euclid.inference.least_squares.marginal import likeliest
from napari_euclid.inference.standing import standing_of
from napari_euclid.study.settings.study import Study
from napari_euclid.virtual.settings import NoiseModel

NOISE = NoiseModel(displacement=2e-3, force=1e-5)
SCAR = (7.5, 3.0, 1.6)
QUICK = {"inference": {"sampler": "least-squares"}}


def slab(scar=None, **sections):
    shape, measurement = {"element_size": 1.6, "scar": scar}, {"grid": 0.33, "finer": 1.4}
    return simulated(shape, measurement=measurement, **sections)


def true_turn(places):
    x, y, _ = places.T
    return np.radians(6) * np.column_stack([np.sin(y / 2), np.cos(x / 3), np.sin((x + y) / 3)])


def with_fibres_off(experiment):
    def fibres(cells, xi):
        turn = Rotation.from_rotvec(-true_turn(experiment.mesh.positions(cells, xi)))
        return experiment.fibres(cells, xi) @ turn.as_matrix().mT

    return replace(experiment, fibres=fibres)


@cache
def marked():
    return fitted(slab(SCAR).measured(0, NOISE))


def test_modes_give_back_the_correlation_of_another_length():
    points = np.random.default_rng(0).uniform(0, 1, (2000, 3)) * [10, 10, 1]
    modes, variances = smooth_modes(points, points, 1.6, 100, np.array([1.6, 2.5]))
    squares = np.sum((points[:50, None] - points[:50]) ** 2, axis=-1)
    own, other = (modes[:50] * each @ modes[:50].T for each in variances)
    assert own == pytest.approx(np.exp(-squares / 2 / 1.6**2), abs=0.01)
    # The modes of one length are only nearly independent under another.
    assert np.std(other - np.exp(-squares / 2 / 2.5**2)) < 0.1


def test_the_marginal_likelihood_finds_the_size_and_the_prior_of_a_block():
    random, priors = np.random.default_rng(0), np.array([np.ones(200), 0.97 ** np.arange(200)])
    x = 0.1 * np.sqrt(priors[1]) * random.normal(size=200)
    choice = likeliest(1e6 * np.eye(200), 1e6 * x + 1e3 * random.normal(size=200), priors)
    assert (choice.prior, choice.size) == (1, pytest.approx(0.1, rel=0.15))
    assert likeliest(1e6 * np.eye(200), 1e3 * random.normal(size=200), priors).gain < 4


def test_fibres_that_are_off_are_turned_back_unasked():
    test = slab()
    experiment = with_fibres_off(test.measured(0, NOISE))
    posterior = fitted(experiment)
    assert "fibres-corrected" in codes(posterior)
    assert posterior.converged
    assert not posterior.diagnosis
    assert errors(posterior, test.truth)[:4].max() < 0.08
    assert held(posterior, test.truth) >= 7
    missed = posterior.fields.turn - true_turn(experiment.mesh.nodes)
    assert np.degrees(np.median(np.linalg.norm(missed, axis=1))) < 2


def test_fibres_that_may_not_be_turned_are_blamed():
    experiment = replace(with_fibres_off(slab().measured(0, NOISE)), correct_fibres=False)
    posterior = fitted(experiment, max_iterations=8)
    assert posterior.fields.turn is None
    assert posterior.diagnosis[0].cause == "fibres"


def test_clean_data_get_no_cause_and_no_scar():
    test = slab()
    plain = fitted(experiment := test.measured(0, NOISE))
    assert (plain.diagnosis, plain.fields.turn) == ((), None)
    study = Study.checked(QUICK).edited({"inference.stiffness_map": True})
    mapped = finish(infer(experiment, study, standing_of(plain)))
    assert np.quantile(np.abs(np.log(mapped.fields.stiffness)), 0.95) < 0.05
    assert (widths(mapped)[:4] < 1.5 * widths(plain)[:4]).all()


def test_a_marked_scar_gets_its_factor():
    posterior, factor = marked(), marked().regions["scar"]["stiffness"]
    assert not posterior.diagnosis
    assert 2.6 < factor.low < 3 < factor.high < 3.5
    assert errors(posterior, slab(SCAR).truth)[:4].max() < 0.1


def test_a_regions_factor_is_drawn_again_from_the_evidence():
    posterior, study = marked(), Study.checked(QUICK).edited({"inference.seed": 1})
    kept = KeptEvidence.from_tables(posterior.evidence, slab(SCAR).law, posterior.fields)
    again = finish(sample_posterior(kept, kept.space_of(study), study.inference))
    first, second = (each.regions["scar"]["stiffness"] for each in (posterior, again))
    assert first.low != second.low
    assert (second.low, second.high) == pytest.approx((first.low, first.high), rel=0.02)


def test_a_fit_that_sets_out_from_its_own_end_takes_few_steps():
    experiment = slab(SCAR).measured(0, NOISE)
    again = finish(infer(experiment, Study.checked(QUICK), standing_of(marked())))
    assert again.diagnostics["iterations"] <= 3 < marked().diagnostics["iterations"]
    for name, first in marked().estimates.items():
        assert abs(again.estimates[name].median - first.median) < (first.high - first.low) / 5


def test_a_scar_that_is_not_marked_is_placed_and_then_mapped():
    experiment = replace(slab(SCAR).measured(0, NOISE), regions=())
    blind = fitted(experiment, mesh_error=False, max_iterations=8)
    assert blind.diagnosis[0].cause == "stiffness-varies"
    assert blind.diagnosis[0].detail["factor"] > 1
    assert np.linalg.norm(np.subtract(blind.diagnosis[0].place[:2], SCAR[:2])) < 1

    study = Study.checked(QUICK).edited({"inference.stiffness_map": True})
    mesh, mapped = experiment.mesh, finish(infer(experiment, study, standing_of(blind)))
    places, volumes = mesh.quadrature, mesh.volumes.ravel()
    z = mesh.interpolation(*places) @ np.log(mapped.fields.stiffness)
    true = np.linalg.norm(mesh.positions(*places)[:, :2] - SCAR[:2], axis=1) < SCAR[2]
    found = z > np.log(3) / 2
    assert 2 * volumes @ (true & found) / (volumes @ true + volumes @ found) > 0.85
    assert abs(np.quantile(z, 0.5, weights=volumes, method="inverted_cdf")) < 0.01
    assert errors(mapped, slab(SCAR).truth)[:2].max() < 0.05


@pytest.mark.parametrize("freedom", [False, True])
def test_a_wrong_law_is_blamed_however_free_the_tissue(freedom):
    experiment = simulated(law="holzapfel-ogden-general").measured(0, NOISE)
    experiment = replace(experiment, correct_fibres=freedom or None)
    posterior = fitted(experiment, stiffness_map=freedom, mesh_error=False, max_iterations=8)
    assert posterior.diagnosis[0].cause == "law"
    assert "model-misfit" in codes(posterior)


def with_forces(experiment, change):
    snapshots = tuple(replace(s, forces=change(**s.forces)) for s in experiment.snapshots)
    return replace(experiment, snapshots=snapshots)


def two_cells():
    return simulated(protocol={"load_cells": "two"}).measured(0, NOISE.edited(displacement=1e-3))


def test_exchanged_load_cells_are_named():
    swapped = with_forces(
        two_cells(), lambda force_x, force_y: dict(force_x=force_y, force_y=force_x)
    )
    posterior = fitted(swapped, mesh_error=False)
    assert set(posterior.diagnosis[0].detail["swapped"]) == {"force_x", "force_y"}
    assert "cells-swapped" in codes(posterior)


def test_a_missing_tare_is_measured():
    untared = with_forces(
        two_cells(), lambda force_x, force_y: dict(force_x=force_x + 0.008, force_y=force_y)
    )
    posterior = fitted(untared, mesh_error=False)
    offsets = {"force_x": 0.008, "force_y": 0.0}
    assert posterior.diagnosis[0].detail["offsets"] == pytest.approx(offsets, abs=1e-3)
    assert "force-offset" in codes(posterior)


def test_a_plate_that_the_study_leaves_out_is_named():
    experiment = two_cells()
    posterior = fitted(replace(experiment, boundaries=experiment.boundaries[:4]), mesh_error=False)
    assert posterior.diagnosis[0].detail == {"side": "z-", "holds": ["z"]}
    assert "missing-support" in codes(posterior)


def test_displacements_in_a_wrong_unit_along_one_axis_are_named():
    def stretched(snapshot):
        field = snapshot.displacements
        return replace(snapshot, displacements=replace(field, values=field.values * [1.08, 1, 1]))

    turned = simulated(protocol={"load_cells": "two"}, measurement={"turn": 90})
    experiment = turned.measured(0, NOISE.edited(displacement=1e-3))
    experiment = replace(experiment, snapshots=tuple(map(stretched, experiment.snapshots)))
    cause = fitted(experiment, mesh_error=False).diagnosis[0]
    assert cause.detail["scale"] == pytest.approx([1, 1 / 1.08, 1], abs=0.03)  # the rig's y


def test_with_one_snapshot_only_white_noise_is_above_doubt():
    test = simulated({"scar": SCAR}, {"stretches": [(1.15, 1.1)]})
    experiment = test.measured(0, NOISE.edited(displacement=1e-3))
    assert "misfit-unexplained" not in codes(fitted(experiment))
    assert "misfit-unexplained" in codes(fitted(replace(experiment, regions=()), max_iterations=12))


def test_a_mesh_with_fewer_nodes_than_modes_is_diagnosed():
    test = simulated({"element_size": 2.0, "layers": 1}, law="demiray")
    experiment = test.measured(0, NOISE.edited(displacement=1e-4))
    settings = {"stiffness_map": True, "mesh_error": False, "max_iterations": 8}
    posterior = fitted(experiment, "neo-hookean", **settings)
    assert "model-misfit" in codes(posterior)
    assert posterior.diagnosis
