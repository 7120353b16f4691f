"""Simulated data from another mesh, spoilt as a correlation spoils them."""

from dataclasses import replace

import numpy as np
import pytest
from inference.small import codes, errors, fitted, held, simulated, widths

from napari_euclid import fit, load_study
from napari_euclid.experiment.record import Displacements
from napari_euclid.mechanics.laws.register import find_law
from napari_euclid.virtual.settings import PAPER_STRETCHES, NoiseModel

NOISE = NoiseModel(displacement=1e-3, force=1e-5)


def from_another_mesh():
    slab, measurement = {"element_size": 1.6, "layers": 2}, {"grid": 0.25, "finer": 1.6}
    return simulated(slab, measurement=measurement)


def with_fields(experiment, change):
    snapshots = [replace(s, displacements=change(s.displacements)) for s in experiment.snapshots]
    return replace(experiment, snapshots=tuple(snapshots))


@pytest.mark.parametrize("length", [0, 0.5, 1.0])
def test_the_intervals_hold_the_truth_and_are_no_wider_than_they_need_be(length):
    test = from_another_mesh()
    posterior = fitted(test.measured(1, NOISE.edited(correlation_length=length)))
    assert posterior.converged
    # One specimen's errors go together, so the share that is held is left to the calibration.
    assert held(posterior, test.truth) >= 5
    for name, e in posterior.estimates.items():
        assert abs(e.median - test.truth[name]) < e.high - e.low
    assert errors(posterior, test.truth)[:4].max() < 0.04
    assert widths(posterior)[:4].max() < 0.17
    assert not {"model-misfit", "forces-missed", "nonlinear"} & codes(posterior)


def test_points_that_the_correlator_doubts_count_for_less():
    test, random = from_another_mesh(), np.random.default_rng(0)

    def spoil(field):
        deviation = 1e-3 * np.exp(1.5 * np.abs(random.normal(size=(len(field.points), 1))))
        values = field.values + deviation * random.normal(size=field.values.shape)
        return Displacements(field.points, values, np.tile(deviation / 3, 3))

    experiment = with_fields(test.measured(noise=NoiseModel(force=1e-5)), spoil)
    experiment = replace(experiment, snapshots=experiment.snapshots[:2])
    told = fitted(experiment, mesh_error=False)
    untold = fitted(with_fields(experiment, lambda f: replace(f, deviation=None)), mesh_error=False)
    assert sum(told.diagnostics["outliers"]) < sum(untold.diagnostics["outliers"]) / 3
    assert told.diagnostics["noise"][0] < 1.5e-3 * np.exp(1.5 * 0.6745)


def test_gaps_with_wrong_rims_and_a_biased_top_layer_do_not_mislead():
    slab, measurement = (
        {"element_size": 1.6, "layers": 1},
        {"grid": 0.2, "subset": 0.35, "finer": 1.6},
    )
    test, random = simulated(slab, measurement=measurement), np.random.default_rng(0)

    def spoil(field):
        values, (x, y, z) = field.values.copy(), field.points.T
        gap = np.minimum(y - random.uniform(1, 2), np.hypot(x - 5, y - 5) - 1.3)
        values[gap < 0.2] += random.normal(0.03, 0.02, ((gap < 0.2).sum(), 3))
        values[gap < 0] = np.nan
        values[z == z.max(), 2] += 0.007
        return Displacements(field.points, values)

    posterior = fitted(
        with_fields(test.measured(noise=NOISE.edited(correlation_length=0.2)), spoil)
    )
    assert posterior.converged
    assert held(posterior, test.truth) >= 7
    assert errors(posterior, test.truth)[:4].max() < 0.06
    assert widths(posterior)[:4].max() < 0.4


def test_the_noise_is_never_less_than_a_repeat_scan_shows():
    test = simulated(measurement={"repeat": True})
    quiet = test.measured(noise=NOISE.edited(displacement=2e-4))
    noisy = test.measured(noise=NOISE)
    alone, beside = fitted(quiet), fitted(replace(quiet, repeat=noisy.repeat))
    assert widths(beside)[3] > 3 * widths(alone)[3]
    assert widths(beside)[3] == pytest.approx(widths(fitted(noisy))[3], rel=0.35)


def test_noise_that_adds_up_over_increments_is_no_misfit():
    test = simulated({"element_size": 0.7}, {"stretches": sorted(PAPER_STRETCHES, key=sum)})
    count = 0
    for seed in range(3):  # the nine intervals of one draw stand or fall together
        steps = np.random.default_rng(seed).normal(0, 2e-3, (6, *test.points.shape))
        totals = iter(steps.cumsum(axis=0))
        experiment = with_fields(
            test.measured(seed, NoiseModel(force=1e-5)),
            lambda field, totals=totals: replace(field, values=field.values + next(totals)),
        )
        posterior = fitted(replace(experiment, incremental=True))
        assert not {"model-misfit", "shared-noise"} & codes(posterior)
        count += held(posterior, test.truth)
    assert count >= 20


def test_the_mesh_adds_no_width_to_data_that_were_made_on_it():
    test = simulated({"element_size": 1.6, "layers": 1}, measurement={"grid": 0.25})
    experiment = test.measured(noise=NOISE)
    aware, blind = fitted(experiment), fitted(experiment, mesh_error=False)
    assert abs(aware.diagnostics["mesh_correction"]) < 0.1
    assert (widths(aware) < 1.3 * widths(blind))[:7].all()
    assert held(aware, test.truth) >= 7


def test_what_pyaldvc_found_in_the_scans(shared):
    pytest.importorskip("pytetwild")
    study = load_study(shared / "specimens" / "lab-scan" / "pyaldvc.toml")
    run = fit(study.edited({f"snapshot.{k}.leave_out": True for k in (0, 2, 4)}))
    truth = find_law(run.law).example
    assert run.converged
    assert errors(run.posterior, truth)[:4].max() < 0.06
    assert widths(run.posterior)[:4].max() < 0.4
    assert held(run.posterior, truth) >= 7
    assert "force-order" not in {warning.code for warning in run.warnings}
