import numpy as np
import pytest
from experiment.blocks import GRADIENT, build, codes, measured_points, write_table

from napari_euclid._messages import InputError
from napari_euclid.experiment.forces.readings import load_force_log
from napari_euclid.experiment.steps import (
    study_readings,
)

TIME = np.arange(0, 100, 0.1)
LOAD = np.select([(TIME > 25) & (TIME < 45), (TIME > 55) & (TIME < 75)], [10.0, 20.0])  # mN


@pytest.fixture
def logged(study, tmp_path):
    def with_log(values, **changes):
        write_table(tmp_path / "forces.csv", "Time (s),pull (mN)", TIME, values)
        windows = {"snapshot.0.window": [30, 40], "snapshot.1.window": [60, 70]}
        return study.edited({"mesh.order": "as-given", "forces": None} | windows).edited(
            forces={"file": tmp_path / "forces.csv", "zero": [0, 10]} | changes
        )

    return with_log


def test_a_drifting_tare_is_removed(logged):
    study = logged(LOAD + 3 + 0.01 * TIME, zero_end=[85, 95])
    forces = [s.forces["pull"] for s in build(study).snapshots]
    assert forces == pytest.approx([0.01, 0.02], rel=1e-9)
    trace = load_force_log(study.forces, study.units)
    assert [values[0] for values in trace.columns.values()] == pytest.approx([0.003])
    assert list(trace.units.values()) == ["mN"]


@pytest.mark.parametrize("filtered", [1, 4])
def test_the_noise_of_a_reading_is_its_real_scatter(logged, filtered):
    generator, readings = np.random.default_rng(0), []
    for _ in range(40):
        noise = np.convolve(generator.normal(0, 0.1, len(TIME)), np.ones(filtered), "same")
        readings.append(study_readings(logged(LOAD + noise)).snapshots[1]["pull"])
    errors = [(reading.force - 0.01) / reading.noise for reading in readings]
    assert 0.6 < np.sqrt(np.mean(np.square(errors))) < 1.35


def test_relaxation_is_told_from_noise(logged):
    noise = np.random.default_rng(0).normal(0, 0.2, len(TIME))
    assert codes(build(logged(LOAD + noise, zero=None))) == set()
    (notice,) = build(
        logged(noise + LOAD * np.where(TIME > 50, 60 / (TIME + 1), 1), zero=None)
    ).notices
    assert (notice.code, notice.snapshot) == ("force-relaxing", 1)


def test_a_preload_is_not_a_tare(logged):
    study = logged(LOAD + 3 + 2 * (TIME > 15))
    assert codes(build(study)) == {"tare-may-hide-preload"}
    assert "took 0.003 N from 'pull'" in build(study).notices[0].message
    experiment = build(study.edited({"reference.window": [16, 24]}))
    assert codes(experiment) == {"preloaded-reference"}
    assert experiment.preload == pytest.approx({"pull": 0.002})
    assert experiment.snapshots[0].forces == pytest.approx({"pull": 0.012})
    residual = build(study.edited({"reference.row": 200, "inference.method": "residual"}))
    assert "biases" in residual.notices[0].message
    assert build(study.edited({"reference.window": [0, 10]})).preload is None


def test_typed_forces_and_files_of_their_own(study, tmp_path):
    own = write_table(tmp_path / "own.csv", "Pull [mN]", [6.0, 8.0])
    study = study.edited({"snapshot.0.forces": {"pull": 3}, "snapshot.1.force_file": own})
    readings = study_readings(study.edited({"forces": None, "units.force": "uN"})).snapshots
    assert [cells["pull"].force for cells in readings.values()] == pytest.approx([3e-6, 7e-3])


def test_slips_in_reading_a_log_are_named(logged):
    assert "force-unit" in codes(build(logged(LOAD, unit="N")))
    assert "force-rows" in codes(build(logged(LOAD).edited({"snapshot.0.window": None})))
    with pytest.raises(InputError, match=r"200 to 300.*runs from 0 to 99.9"):
        study_readings(logged(LOAD).edited({"snapshot.0.window": [200, 300]}))


def test_a_force_that_is_no_number(study, tmp_path):
    (tmp_path / "forces.csv").write_text("step,pull\n1,1.0\n2,overload\n3,3.0\n")
    with pytest.raises(InputError, match=r"Snapshot 2.*line 3.*'overload'"):
        build(study)


def test_a_window_may_have_a_gap_but_no_other_text(logged, tmp_path):
    study = logged(LOAD)
    clean = (tmp_path / "forces.csv").read_text()
    (tmp_path / "forces.csv").write_text(clean.replace("\n35,10\n", "\n35,n/a\n"))
    assert study_readings(study).snapshots[1]["pull"].force == pytest.approx(0.01)
    (tmp_path / "forces.csv").write_text(clean.replace("\n35,10\n", "\n35,(10)\n"))
    with pytest.raises(InputError, match=r"line 352 .*'\(10\)'"):
        study_readings(study)


@pytest.mark.parametrize(("left", "expected"), [(2.02, set()), (2.4, {"opposing-cells"})])
def test_opposing_cells(study, tmp_path, left, expected):
    write_table(tmp_path / "forces.csv", "pull,left", [1, 2], [1, left])
    cell = {"column": "left", "direction": [-1, 0, 0]}
    assert codes(build(study.edited({"boundary.0.load_cell": cell}))) == expected


@pytest.mark.parametrize(
    ("step", "force", "expected"),
    [(1, 1.01, set()), (1, 0.8, {"state-changed"}), (2, 1.0, {"state-changed"})],
)
def test_a_repeated_state(study, tmp_path, step, force, expected):
    points = measured_points()
    values = step * points @ GRADIENT.T + np.random.default_rng(0).normal(0, 1e-4, points.shape)
    path = write_table(tmp_path / "again.csv", "x,y,z,u,v,w", points, values)
    again = {"displacement": path, "forces": {"pull": force}}
    assert codes(build(study.edited({"snapshot.1": again}))) == expected


def test_the_tare_s_error_is_known_to_be_shared(logged):
    study = logged(LOAD + np.random.default_rng(0).normal(0, 0.1, len(TIME)))
    first, second = build(study).snapshots
    assert first.tare_noise == second.tare_noise == pytest.approx({"pull": 1e-5}, rel=0.2)
    assert first.force_noise["pull"] == pytest.approx(np.sqrt(2) * 1e-5, rel=0.2)
    stated = build(study.edited({"noise.force": 1e-3})).snapshots[0]
    assert stated.tare_noise == first.tare_noise
    assert stated.force_noise["pull"] == pytest.approx(np.hypot(1e-3, first.tare_noise["pull"]))
    one_row = build(study.edited({"noise.force": 1e-3, "forces.zero": [0, 0]})).snapshots[0]
    assert one_row.tare_noise == {"pull": 1e-3}
    assert build(study.edited({"forces.zero": None})).snapshots[0].tare_noise == {}


@pytest.mark.parametrize(
    ("header", "newtons", "expected"),
    [
        ("pull,other (mN)", 1, {"force-unit"}),
        ("pull,other (N)", 1, set()),
        ("pull (daN),other", 10, set()),
    ],
)
def test_a_cell_without_the_unit_of_its_neighbours(study, tmp_path, header, newtons, expected):
    write_table(tmp_path / "forces.csv", header, [1, 2], [1, 2])
    experiment = build(study)
    assert (experiment.snapshots[0].forces["pull"], codes(experiment)) == (newtons, expected)


def test_a_spare_row_of_forces_is_mentioned(study, tmp_path):
    write_table(tmp_path / "forces.csv", "pull", [0.1, 1, 2])
    assert any("has 3 rows" in text for text in study_readings(study).assumptions)
    placed = study.edited({"snapshot.0.row": 2, "snapshot.1.row": 3})
    assert not any("has 3 rows" in text for text in study_readings(placed).assumptions)
