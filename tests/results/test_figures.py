import csv
import io
import re
from dataclasses import replace

import numpy as np
import pytest
from experiment.blocks import block, grid
from matplotlib.figure import Figure
from PIL import Image
from results.made_up import COLUMN, STRETCH

import napari_euclid as euclid
from napari_euclid.cli import main
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.laws.register import find_law, law_names
from napari_euclid.results.equation import equation
from napari_euclid.results.figures.forces import stretch_chart
from napari_euclid.results.figures.maps import Panel, Scale, image_chart, map_chart
from napari_euclid.results.figures.specimen import specimen_chart
from napari_euclid.results.record import Grip
from napari_euclid.results.run import load_run, save_run

MM = 72 / 25.4  # in points


def test_figures_are_as_wide_as_asked_and_their_text_stays_text(saved, tmp_path, capsys):
    out = tmp_path / "figures"
    assert main(["figures", str(saved.folder), "--out", str(out), "--only", "stress"]) == 0
    assert "Not trusted" in capsys.readouterr().out
    assert "Not trusted" in (out / "captions.txt").read_text("utf-8")
    with Image.open(out / "stress.png") as png:
        assert 25.4 * png.width / png.info["dpi"][0] == pytest.approx(90, abs=0.1)
    svg, pdf = (out / "stress.svg").read_text("utf-8"), (out / "stress.pdf").read_bytes()
    assert float(re.search(r'width="([\d.]+)pt"', svg)[1]) == pytest.approx(90 * MM)
    assert ">von Mises stress (kPa)<" in svg
    assert float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", pdf)[1]) == pytest.approx(90 * MM)
    assert b"/Type3" not in pdf
    *_, last = csv.reader(io.StringIO((out / "stress.csv").read_text("utf-8")))
    assert last[0] == "snapshot 3"
    assert float(last[-1]) == pytest.approx(1e3 * saved.states[1].von_mises[-1], rel=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"names": ["stres"]}, "no figure 'stres'; choose from .*stress.*I_ff"),
        ({"names": "stiffness"}, "nothing for the figure 'stiffness'"),
        ({"snapshots": [2]}, "no snapshot 2; choose from 1, 3"),
        ({"width": 3.5}, "cannot be 3.5 mm wide"),
        ({"formats": ["tiff"]}, "choose from png"),
        ({"limits": (2, 1)}, "the lower first"),
    ],
)
def test_a_figure_that_cannot_be_made_is_refused(saved, tmp_path, options, cause):
    with pytest.raises(euclid.InputError, match=cause):
        euclid.figures(saved, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_a_map_has_one_scale_and_a_true_scale_bar():
    """Read from the picture alone, as its reader would."""
    mesh, scale = block(), Scale("height", "mm", "gray", (0, 40))
    x, y, _ = mesh.nodes.T
    panels = [Panel("one", x, scale, "nodes"), Panel("two", 2 * x + y, scale, "nodes")]
    chart = map_chart("Ramps", mesh, panels)
    pixels = np.asarray(Image.open(io.BytesIO(chart.picture(dpi=200))))
    chart.draw(figure := Figure(chart.size, dpi=200))
    *maps, bar = figure.axes
    assert (bar.get_xlabel(), bar.get_xlim()) == ("height (mm)", (0, 40))
    (ruler,) = maps[0].lines
    start, end = ruler.get_transform().transform(ruler.get_xydata())[:, 0]
    dots_to_a_mm = (end - start) / float(maps[0].texts[0].get_text().split()[0])
    for ax, expected in zip(maps, (7, 2 * 7 + 2), strict=True):
        left, top = ax.transData.transform((0, 0))
        grey = pixels[int(len(pixels) - top + 2 * dots_to_a_mm), int(left + 7 * dots_to_a_mm), 0]
        assert grey / 255 * 40 == pytest.approx(expected, abs=0.3)


def test_a_map_of_points_shows_the_layer_in_the_section():
    points = grid([0.25, 0.25, 0.1], [9.75, 7.75, 0.9], (20, 16, 3))
    values = points[:, 1] + 100 * (points[:, 2] - 0.5)
    map_chart("", block(), [Panel("", values, Scale(""), points)]).draw(figure := Figure())
    (image,) = figure.axes[0].images
    assert image.get_extent() == pytest.approx([0, 10, 8, 0])
    assert image.get_array()[[0, -1]].mean(axis=1).tolist() == pytest.approx([0.25, 7.75])


def test_a_map_of_a_scan_holds_the_voxels_of_its_slice():
    voxel, data = np.array([0.25, 0.2, 0.1]), np.indices((8, 9, 10))[0] + 1.0
    _, *rows = image_chart(block(), data, voxel, Scale(""), (2, 0.31)).rows
    assert np.array([row[-2:] for row in rows]) == pytest.approx(np.tile([0.3, 4.0], (90, 1)))


def test_a_tilted_wall_is_cut_along_itself():
    tilt = np.array([[0.96, 0, 0.28], [0, 1, 0], [-0.28, 0, 0.96]])
    mesh = replace(block(), nodes=block().nodes @ tilt.T)
    _, *rows = map_chart("", mesh, [Panel("", mesh.nodes[:, 0], Scale(""), "nodes")]).rows
    places = np.array([row[2:5] for row in rows]) @ tilt
    np.testing.assert_allclose(np.ptp(places, axis=0), [10, 8, 0], atol=0.02)


def test_force_is_drawn_against_the_stretch_between_the_grips(run, tmp_path, monkeypatch):
    x, along = run.mesh.nodes[:, 0], np.eye(3)[:1]
    grips = (
        Grip("=SUM(A1)", np.flatnonzero(x == 1), along, COLUMN, along[0], False),
        Grip("fixed", np.flatnonzero(x == 0), along, "", np.zeros(3), False),
    )
    # As in a clamp's margin, the fit has no motion for the grip's own nodes.
    snapshots = tuple(
        replace(
            s,
            displacement=np.where(x[:, None] == 1, np.nan, s.displacement),
            deviation={COLUMN: 1e-3},
        )
        for s in run.posterior.fields.snapshots
    )
    fields = replace(run.posterior.fields, snapshots=snapshots)
    run = replace(run, grips=grips, posterior=replace(run.posterior, fields=fields))
    monkeypatch.setattr("napari_euclid.results.run.report_html", lambda run: "")
    run = load_run(save_run(run, tmp_path / "run").folder)
    column, number, stretch, _, *forces = stretch_chart(run).rows[-1]
    assert (column, number, stretch) == (COLUMN, 3, pytest.approx(np.linalg.norm(STRETCH[:, 0])))
    assert forces == pytest.approx([0.01, 0.011, 0.011 - 0.00196, 0.011 + 0.00196], rel=1e-4)
    for chart in (stretch_chart(run), specimen_chart(run)):
        assert b"=SUM(A1)" in chart.picture("svg", dpi=30, width=90)


def test_an_equation_reads_as_in_a_paper():
    assert "".join(equation(find_law("demiray", volumetric="quadratic"))) == (
        r"\psi=\frac{a}{2\,b}\,\left[e^{b\,\left(I_{1}-3\right)}-1\right]"
        r"+K\,\frac{1}{2}\,\left(J-1\right)^{2}"
    )
    assert equation(find_law("neo-hookean"))[1:] == [
        r"-\mu \,\ln J",
        r"+\frac{\lambda }{2}\,\left(\ln J\right)^{2}",
    ]
    assert r"\langle I_{ff}-1\rangle ^{2}" in equation(find_law("holzapfel-ogden"))[1]
    assert equation(find_law("fung"))[0].startswith(r"\psi=\frac{c}{2}\,\left[e^{\frac{1}{4}")
    assert all(equation(find_law(name)) for name in law_names())


def test_a_law_that_is_not_plain_arithmetic_has_no_equation():
    import jax.numpy as jnp

    law = Law.from_function("own", lambda I1, c: c * jnp.sinh(I1 - 3), ["c"], {}, {})
    assert equation(law) == []
