import numpy as np
import pytest
from scipy.stats import ks_2samp

from napari_euclid._messages import InputError, finish
from napari_euclid.mechanics.laws.register import find_law
from napari_euclid.mechanics.material import cauchy_stress
from napari_euclid.virtual.measured_curves import read_curves
from napari_euclid.virtual.validation import admissible_states, exercised, validation

LAW = find_law("holzapfel-ogden")
THETA = LAW.vector(LAW.example)


def validated(draws, truth=(LAW, THETA), ranges=None, curves=(), law=LAW):
    return finish(validation(law, np.atleast_2d(draws), ranges or {}, truth, curves))


def test_stresses_are_the_papers_closed_forms():
    a, b, a_f, b_f, a_n, b_n, a_fs, b_fs, _ = THETA
    curves = {(p.curve.component, p.curve.label): p for p in validated(THETA).predictions}

    def slope(a, b, x):
        return a * x * np.exp(b * x**2)

    g = curves["fs", ""].curve.amount
    matrix, shear = g * a * np.exp(b * g**2), slope(a_fs, b_fs, g)
    fibre, normal = 2 * g * slope(a_f, b_f, g**2), 2 * g * slope(a_n, b_n, g**2)
    extras = {"fs": fibre + shear, "sf": shear, "fn": fibre, "nf": normal, "ns": normal, "sn": 0}
    for mode, extra in extras.items():
        assert curves[mode, ""].median == pytest.approx(matrix + extra, abs=1e-12)
    f, n = (curves[axis, "1:0.5"].curve.amount ** 2 for axis in ("ff", "nn"))
    matrix = a * np.exp(b * (f + n + 1 / (f * n) - 3))
    for axis, x, fibres in (("ff", f, (a_f, b_f)), ("nn", n, (a_n, b_n))):
        expected = matrix * (x - 1 / (f * n)) + 2 * x * slope(*fibres, x - 1)
        assert curves[axis, "1:0.5"].median == pytest.approx(expected, abs=1e-12)


def test_constructed_states_are_distributed_as_the_papers_rejected_ones():
    random = np.random.default_rng(1)
    low, high = [3, 1.15**-4, 1.15**-4, -0.5], [3.25, 1.15**2, 1.15**2, 0.5]
    kept = []
    for _ in range(12):
        I1, ff, nn, fs = drawn = random.uniform(low, high, (10**6, 4)).T
        kept.append(drawn[:, np.abs(nn * (ff * (I1 - ff - nn) - fs**2) - 1) < 1e-3])
    I1, ff, nn, fs = np.hstack(kept)
    C = np.array([[ff, fs, 0 * fs], [fs, I1 - ff - nn, 0 * fs], [0 * fs, 0 * fs, nn]]).T
    F = np.linalg.cholesky(C).swapaxes(1, 2)
    calm = np.linalg.eigvalsh(cauchy_stress(LAW, THETA, F))[:, -1] <= 20.3e-3

    U = admissible_states((LAW, THETA), 20_000)
    assert np.linalg.det(U) == pytest.approx(1, abs=1e-12)
    assert np.linalg.eigvalsh(cauchy_stress(LAW, THETA, U)).max() <= 20.3e-3
    ours = U @ U
    for i, j in ((0, 0), (1, 1), (2, 2), (0, 1)):
        assert ks_2samp(ours[:, i, j], C[calm, i, j]).pvalue > 0.01
    assert ks_2samp(ours.trace(axis1=1, axis2=2), I1[calm]).pvalue > 0.01


def test_only_the_isochoric_part_counts():
    result = validated(THETA * [1, 1, 1, 1, 1, 1, 1, 1, 50])
    assert (result.r2, *result.energies.r2) == pytest.approx([1] * 4)
    assert len(result.energies.true) == 5000


def test_a_lost_shear_term_shows_in_its_own_panels():
    result = validated(THETA * [1, 1, 1, 1, 1, 1, 0, 1, 1])
    assert {name for name, r2 in result.panels.items() if r2 < 0.999} == {"fs", "sf"}
    # The paper's circ-long fit lost this term, and reports 0.96.
    assert result.r2 == pytest.approx(0.96, abs=0.02)
    assert result.energies.r2[1] < 0.99


def test_bands_hold_95_per_cent_of_the_draws_and_survive_a_wild_one():
    scale = np.linspace(0.8, 1.2, 201)
    draws = THETA * np.where([p.is_stress for p in LAW.parameters], scale[:, None], 1)
    draws[-1, 7] = 1e6
    result = validated(draws)
    for p in result.predictions:
        assert np.array([p.low, p.high]) == pytest.approx(np.outer([0.81, 1.19], p.reference))
    assert result.r2 == pytest.approx(1)


def test_any_law_is_validated_even_a_stiff_one_against_another():
    rubber, other = find_law("neo-hookean"), find_law("mooney-rivlin")
    truth = other, other.vector({"C10": 2, "C01": 0, "K": 50})
    result = validated([4.0, 7.0], truth, law=rubber)
    assert (result.r2, result.energies.r2[1]) == pytest.approx([1, 1])


def test_what_the_test_did_not_exercise_is_marked():
    seen = {"I1": (3.0, 3.3), "I_ff": (0.9, 1.21), "I_nn": (0.9, 1.4), "I_fs": (-0.2, 0.0)}
    cells = {name: np.linspace(*span, 1000)[None] for name, span in seen.items()}
    cells["I_fs"][0, :2] = np.nan, 5.0  # an untrusted cell and a wild one
    ranges = exercised(cells | {"J": np.ones((1, 1000))}, np.ones(1000))
    marked = {
        p.curve.component: p.curve.amount[p.extrapolated].min(initial=np.inf)
        for p in validated(THETA, None, ranges).predictions
        if p.curve.label in ("", "1:1")
    }
    assert (marked["ff"], marked["sf"]) == pytest.approx((1.1, 0.2), abs=0.02)
    assert marked["sn"] == marked["nf"] == np.inf


def test_sommers_curves(shared):
    theta = [0.783e-3, 7.248, 4.488e-3, 14.571, 2.514e-3, 10.929, 0.436e-3, 4.959, 0.1]
    curves = read_curves([shared / "specimens" / "sommer-2015"])
    figures = validated(theta, None, curves=curves).figures
    assert (figures["shear_r2"], figures["biaxial_r2"]) == pytest.approx((0.918, 0.839), abs=0.005)


def test_untidy_curves_read_as_clean_ones(tmp_path):
    shear = "Mode;Gamma;Stress (Pa)\nSN;0;0\n;0,1;100\n;0,2;\n;0,3;300\n"
    rows = [(1 + f * t, 1 + n * t) for f, n in ((1, 1), (1, 0.5)) for t in (0, 0.05, 0.1)]
    biaxial = "".join(f"{f},{f * f - (f * n) ** -2},{n},{n * n - (f * n) ** -2}\n" for f, n in rows)
    (tmp_path / "a.csv").write_text(shear)
    (tmp_path / "b.CSV").write_text("Stretch f,Stress f [kPa],Stretch n,Stress n [kPa]\n" + biaxial)
    (tmp_path / "c.csv").write_text("mode,gamma,stress\n,,kPa\nfn,0,0\nfn,0.1,0.1\nfn,0.2,0.2\n")
    curves = read_curves([tmp_path])
    assert [curve.component for curve in curves] == ["sn", "ff", "nn", "ff", "nn", "fn"]
    result = validated([1e-3, 1.0], None, curves=curves, law=find_law("neo-hookean"))
    assert result.r2 == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("mode,gamma,stress\nfs,0,0\n", "no unit"),
        ("mode,gamma,stress_mPa\nfs,0,0\n", "no unit"),
        ("mode,gamma,stress_kPa\nxy,0,0\n", "use fs"),
        ("mode,gamma,stress_kPa\nfs,50,1\n", "0.5 for 50 %"),
        ("mode,gamma,stress_kPa\nfs,0,0\nfs,0.1,oops\n", "oops"),
        ("mode,gamma,stress_kPa\nfs,0,0\n", "three points"),
        ("stretch_f,stress_f_kPa,stretch_n,stress_n_kPa\n0.1,1,0.1,1\n", "1.1 for 10 %"),
        ("x,y\n1,2\n", "columns stretch_f"),
    ],
)
def test_bad_curves_are_refused(tmp_path, text, cure):
    (tmp_path / "curves.csv").write_text(text)
    with pytest.raises(InputError, match=cure):
        read_curves([tmp_path / "curves.csv"])
