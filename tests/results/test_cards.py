import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from results.cards import FRAMES, ISOCHORIC, READ, F, card, ours
from results.evaluator import abaqus_blocks, abaqus_stresses, febio_stresses
from results.made_up import HEART, made_up_run
from scipy.optimize import fsolve
from scipy.spatial.transform import Rotation

from napari_euclid._messages import InputError
from napari_euclid.cli import main
from napari_euclid.mechanics.elements import ELEMENTS, TRIANGLE6
from napari_euclid.mechanics.mesh import Mesh
from napari_euclid.readers import read_mesh
from napari_euclid.workflows.export import export_card

HGO, GENERAL = "holzapfel-gasser-ogden", "holzapfel-ogden-general"


BOTH = ["holzapfel-ogden", "holzapfel-ogden-2009", "mooney-rivlin", "yeoh", "demiray"]
ISOTROPIC_SUM, SUM = (
    "I1^2 + exp(I2^2) + I2",
    "exp(I2) + I_ff^2 + exp(I_ff^2) + exp(I_sn^2) + I_fn^2",
)
CASES = [
    *((to, name, (), ()) for to in READ for name in BOTH),
    *((to, "holzapfel-ogden", (), (("b_f", 0.0),)) for to in READ),
    *((to, "yeoh", (("volumetric", "quadratic"),), (("C20", -1e-3),)) for to in READ),
    *((to, "mooney-rivlin", (), (("C10", 0.0),)) for to in READ),
    *((to, "demiray", (("volumetric", "logarithmic"),), ()) for to in READ),
    *((to, name, (), ()) for to in READ for name in (ISOTROPIC_SUM, SUM)),
    *((to, "ogden", (("volumetric", "quadratic"),), (("alpha", -7.0),)) for to in READ),
    ("abaqus", GENERAL, (), ()),
    ("abaqus", HGO, (("tension_switch", "off"), ("fibre_angle", 40)), (("kappa", 0.0),)),
    ("febio", GENERAL, (), (("a_f", 0.0),)),
    ("febio", HGO, (("fibre_angle", 40),), ()),
    ("febio", HGO, (("fibre_angle", 40),), (("kappa", 0.0),)),
    ("febio", "neo-hookean", (), ()),
]
STOCK = [
    *(("febio", name, (), ()) for name in (*BOTH, GENERAL, "neo-hookean")),
    ("febio", "holzapfel-ogden", (), (("b", 0.0), ("b_f", 0.0), ("b_fs", 0.0))),
    ("febio", "holzapfel-ogden", (), (("a", 0.0),)),
    ("febio", GENERAL, (("tension_switch", "off"), ("volumetric", "logarithmic")), ()),
    ("febio", HGO, (("fibre_angle", 40),), ()),
    ("abaqus", "yeoh", (), ()),
    *(("abaqus", name, (("volumetric", "quadratic"),), ()) for name in ("mooney-rivlin", "yeoh")),
]


@pytest.mark.parametrize(
    ("to", "name", "options", "changed", "stock"),
    [*((*case, False) for case in CASES), *((*case, True) for case in STOCK)],
)
def test_a_card_gives_our_stresses(run_of, tmp_path, to, name, options, changed, stock):
    run = run_of(name, options, changed)
    text = card(run, to, tmp_path, stock=stock)
    assert not (stock and re.search("Holzapfel_Ogden|UNIVERSAL", text))
    inexact = "second order" in " ".join(text.replace("**", "").split())
    lacking = ("logarithmic", "simo-miehe") if stock else ("logarithmic",)
    assert inexact == (to == "abaqus" and run.law_options["volumetric"] in lacking)
    states = ISOCHORIC if inexact else F
    (stress,) = READ[to](text, element=5).values()
    np.testing.assert_allclose([*map(stress, states)], ours(run, states), rtol=1e-7, atol=1e-11)


def test_febio_is_given_the_energy_of_yeoh_and_not_its_own_material(run_of, tmp_path):
    text = card(run_of("yeoh", (), (("C20", -1e-5),)), "febio", tmp_path)
    assert "<W>0.002*(I1-3)-0.00001*(I1-3)^2+0.004*(I1-3)^3</W>" in text


@pytest.mark.parametrize("stock", [False, True])
def test_abaqus_has_our_bulk_modulus_near_rest(run_of, tmp_path, stock):
    run, swollen = run_of("yeoh", (("volumetric", "logarithmic"),)), 1.00001 * np.eye(3)
    (stress,) = abaqus_stresses(card(run, "abaqus", tmp_path, stock=stock), 1).values()
    np.testing.assert_allclose(stress(swollen), ours(run, swollen), rtol=1e-4, atol=1e-14)


@pytest.mark.parametrize("stock", [False, True])
def test_the_value_that_febio_itself_gave(run_of, tmp_path, stock):
    values = {name: 1e-3 if name[0] == "a" else 10.0 for name in HEART}
    run = run_of("holzapfel-ogden", (("volumetric", "logarithmic"),), tuple(values.items()))
    (theirs,) = febio_stresses(card(run, "febio", tmp_path, stock=stock), 5).values()
    axes = FRAMES[4]
    for stress in (theirs, lambda F: ours(run, F)):

        def principal(sides, stress=stress):
            return np.diag(axes @ stress(axes.T @ np.diag([1.25, *sides]) @ axes) @ axes.T)

        sides = fsolve(lambda sides: principal(sides)[1:], [0.89, 0.89], xtol=1e-11)
        assert principal(sides)[0] == pytest.approx(0.0444992175, rel=1e-6)
        assert 1.25 * sides.prod() == pytest.approx(1.0014866163, rel=1e-8)


@pytest.mark.parametrize(("to", "name"), [("abaqus", "card.inp"), ("febio", "card.feb")])
def test_draws_in_other_units(run_of, saved, tmp_path, to, name):
    run = replace(saved, frames=FRAMES)
    export_card(run, to, tmp_path / name, length="m", draws=4)
    text = (tmp_path / name).read_text()
    assert "stresses in Pa" in " ".join(text.replace("**", "").split())
    stresses = READ[to](text, 5)
    assert list(stresses) == ["draw_1", "draw_2", "draw_3", "draw_4"]
    for k, stress in enumerate(stresses.values()):
        values = {name: draws[100 * k] for name, draws in run.draws.items()}
        expected = 1e6 * ours(run, ISOCHORIC[0], values)
        np.testing.assert_allclose(stress(ISOCHORIC[0]), expected, rtol=1e-7)
    if to == "abaqus":
        mesh = read_mesh(tmp_path / name)
        corners = mesh.points[mesh.cells]
        np.testing.assert_allclose(mesh.vectors("fibre")[1], FRAMES[:, 0], atol=1e-11)
    else:
        listed = ElementTree.fromstring(text).find("Mesh")
        nodes, cells = (np.loadtxt([row.text for row in rows], delimiter=",") for rows in listed)
        corners = nodes[cells.astype(int) - 1]
    np.testing.assert_allclose(corners, run.mesh.nodes[run.mesh.cells] / 1000)


@pytest.mark.parametrize(("to", "name"), [("abaqus", "card.inp"), ("febio", "card.feb")])
@pytest.mark.parametrize("kind", [name for name, e in ELEMENTS.items() if e.dim == 3])
def test_every_solid_element_is_read_back(saved, tmp_path, kind, to, name):
    element = ELEMENTS[kind]
    mesh = Mesh(element.nodes, np.arange(len(element.nodes))[None], element)
    export_card(replace(saved, mesh=mesh, frames=FRAMES[:1]), to, tmp_path / name)
    read = read_mesh(tmp_path / name)
    np.testing.assert_array_equal(read.points[read.cells], element.nodes[None])


def test_plane_strain_keeps_its_thickness(run_of, tmp_path):
    mesh = Mesh(np.pad(TRIANGLE6.nodes, [(0, 0), (0, 1)]), np.arange(6)[None], TRIANGLE6, 2.0)
    run = replace(run_of("holzapfel-ogden"), mesh=mesh, frames=np.eye(3)[None])
    blocks = abaqus_blocks(card(run, "abaqus", tmp_path, length="cm"))
    assert "type=cpe6" in blocks[2][0]
    assert [rows for key, rows in blocks if key.startswith("*solid")] == [[["0.2", ""]]]
    root = ElementTree.fromstring(card(run, "febio", tmp_path))
    assert root.find(".//Elements[@type='penta6']/elem").text == "1,2,3,4,5,6"
    assert root.find(".//node[@id='5']").text == "1.0,0.0,2.0"


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [0, 2, 1], [2, 0, 1]])
@pytest.mark.parametrize("name", [GENERAL, HGO])
def test_a_plane_element_keeps_its_third_axis_along_z(run_of, tmp_path, name, order):
    mesh = Mesh(np.pad(TRIANGLE6.nodes, [(0, 0), (0, 1)]), np.tile(range(6), (2, 1)), TRIANGLE6)
    frames = Rotation.from_rotvec([[0, 0, 0.4], [0, 0, 2.1]]).as_matrix()[:, order]
    frames[1, 1] *= -1  # as in a map of fibres, whose signs are arbitrary
    frames[:, 2] = np.cross(frames[:, 0], frames[:, 1])
    run = run_of(name, (), (("kappa", 0.0),) * (name == HGO))
    text = card(replace(run, mesh=mesh, frames=frames), "abaqus", tmp_path)
    (rows,) = [rows[1:] for key, rows in abaqus_blocks(text) if key.startswith("*distribution,")]
    axes = np.array(rows, float)
    np.testing.assert_allclose(np.cross(axes[:, 1:4], axes[:, 4:]), [[0, 0, 1]] * 2, atol=1e-11)
    for element, frame in enumerate(frames, 1):
        (stress,) = abaqus_stresses(text, element).values()
        expected = ours(run, ISOCHORIC[0], frame=frame)
        np.testing.assert_allclose(stress(ISOCHORIC[0]), expected, rtol=1e-7)
    with pytest.raises(InputError, match="along z"):
        card(replace(run, mesh=mesh, frames=FRAMES[:2]), "abaqus", tmp_path)


@pytest.mark.parametrize("to", READ)
def test_a_users_own_law_has_a_card(run_of, own_law, tmp_path, to):
    run = run_of(own_law(name="Zug ü"))
    text = card(run, to, tmp_path)
    assert r"Zug \xfc" in text
    (stress,) = READ[to](text, element=5).values()
    np.testing.assert_allclose([*map(stress, F)], ours(run, F), rtol=1e-7, atol=1e-11)


def test_a_card_names_its_local_axes(run_of, tmp_path):
    assert "are the fibre, the sheet and" in card(run_of("holzapfel-ogden"), "abaqus", tmp_path)
    assert "2 is the sheet normal" in card(run_of("holzapfel-ogden"), "febio", tmp_path)


def test_febio_is_given_no_material_without_a_bulk_modulus(run_of, tmp_path):
    with pytest.raises(InputError, match="no volumetric term"):
        card(run_of("demiray", (), (("K", 0.0),)), "febio", tmp_path)


@pytest.mark.parametrize(
    ("to", "name", "options", "reason"),
    [
        ("abaqus", "neo-hookean", (), "no row for a term in trC"),
        ("abaqus", HGO, (("fibre_angle", 40),), "mixes I1 and I4"),
        ("abaqus", "holzapfel-ogden", (("tension_switch", "smooth"),), "smooth"),
        ("febio", "holzapfel-ogden", (("tension_switch", "smooth"),), "smooth"),
        ("febio", HGO, (("tension_switch", "off"), ("fibre_angle", 40)), "switch is off"),
        ("febio", GENERAL, (), "three axes.*ask for the stock card"),
    ],
)
def test_a_law_that_a_solver_cannot_express_is_refused(run_of, tmp_path, to, name, options, reason):
    with pytest.raises(InputError, match=reason):
        card(run_of(name, options), to, tmp_path)
    assert not list(tmp_path.iterdir())


def test_abaqus_has_no_stock_card_for_fibres(run_of, tmp_path):
    with pytest.raises(InputError, match=r"no stock Abaqus card.*the card that is not stock"):
        card(run_of("holzapfel-ogden"), "abaqus", tmp_path, stock=True)


def test_a_law_that_was_rewritten_since_the_fit_is_refused(run_of, tmp_path):
    run = replace(run_of("demiray"), law_fingerprint=run_of("yeoh").law_fingerprint)
    with pytest.raises(InputError, match="no longer the function"):
        card(run, "febio", tmp_path)


def test_a_card_carries_the_runs_estimates_and_doubts(tmp_path):
    run = made_up_run(tmp_path / "data", preload=0.01 * np.eye(3))
    run = replace(run, posterior=replace(run.posterior, converged=False))
    for to in READ:
        text = card(run, to, tmp_path)
        for doubt in ("did not converge", "identify b_fs", "model-misfit", "preloaded"):
            assert doubt in text
        numbers = re.search(r"\ba_f = (\S+) kPa \(95 %: (\S+) to (\S+)\)", text).groups()
        found = run.parameters["a_f"]
        expected = 1e3 * np.array([found.median, found.low, found.high])
        assert list(map(float, numbers)) == pytest.approx(expected, rel=0.01)


def test_the_command(saved, tmp_path, capsys):
    words = ["export", str(saved.folder), "--to", "FEBio", "--out", str(tmp_path / "a" / "m.feb")]
    assert main(words) == 0
    assert "third-party plugin" in capsys.readouterr().out
    first = (tmp_path / "a" / "m.feb").read_text()
    assert "<a>0.000809</a>" in first
    for extra, cause in (
        (["--force", "mN"], "exists"),
        (["--overwrite", "--draws", "401"], "has 400 draws"),
        (["--overwrite", "--length", "furlong"], "furlong"),
    ):
        assert main(words + extra) == 2
        assert cause in capsys.readouterr().err
    assert main(words) == 0  # the same card again replaces nothing
    assert (tmp_path / "a" / "m.feb").read_text() == first
    assert main([*words, "--overwrite", "--force", "mN"]) == 0
    assert "<a>0.809</a>" in (tmp_path / "a" / "m.feb").read_text()
    assert main([*words, "--overwrite", "--stock"]) == 0
    assert "<ksi>0.001911</ksi>" in (tmp_path / "a" / "m.feb").read_text()
