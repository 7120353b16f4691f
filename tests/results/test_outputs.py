import base64
import codecs
import csv
import io
import warnings
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyvista
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from results.made_up import COLUMN, HEART, STRETCH
from scipy import stats

from napari_euclid._messages import InputError
from napari_euclid.results.figures.chart import Chart, heading, legend, panels
from napari_euclid.results.figures.invariants import density, invariant_chart
from napari_euclid.results.figures.posterior import pair_chart, posterior_chart, runs_chart
from napari_euclid.results.figures.run import trace_chart
from napari_euclid.results.methods_paragraph import methods_paragraph
from napari_euclid.results.report import report_html
from napari_euclid.results.run import load_run, save_run
from napari_euclid.results.tables import csv_text, parameter_rows, rounded, stress_unit


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def drawn(chart):
    chart.draw(figure := Figure((5, 4)))
    return figure


def test_the_report_is_whole_in_itself_and_names_stay_text(saved):
    page = Page(saved.folder / "report.html")
    assert page.tags.count("img") == 9
    assert all(link.startswith("data:") for link in page.links)
    assert not {"b", "script", "link"} & set(page.tags)
    for words in (
        f"Look at {COLUMN}.",
        saved.inputs[0].sha256,
        f"jax {saved.versions['jax']}",
        "do not identify b_fs",
        "the thickness",
        f"{COLUMN} is quiet.",
        "snapshot 2",
        "forces are in N",
        "Krijnen",
        "seed = 0",
        "from 2 loaded states, on a mesh of 8 eight-node bricks",
    ):
        assert words in page.text
    tables = [base64.b64decode(link.split(",")[1]) for link in page.links if "text/csv" in link]
    assert any(f"'{COLUMN},3,0.01,0.011" in table.decode() for table in tables)


def test_the_report_explains_the_sources_that_it_names_and_its_diagnostics(run):
    shares = {"subsets at the surface": 0.7, "linearisation": 0.299, "round-off": 0.001}
    estimates = {name: replace(e, shares=shares) for name, e in run.parameters.items()}
    figures = {"design_effect": 12.5, "of_a_later_version": 3}
    posterior = replace(run.posterior, estimates=estimates, diagnostics=figures)
    page = report_html(replace(run, posterior=posterior))
    assert page.index("<li>subsets at the surface: ") < page.index("<li>linearisation: ")
    assert "round-off" not in page
    assert "independent points</th><td>12.5" in page
    assert "of a later version</th><td>3" in page


def test_the_methods_say_what_was_assumed_and_what_was_warned_of(run):
    settings = {
        "parameters.K": {"fixed": 100, "unit": "kPa"},
        "parameters.a": {"low": 1e-4, "high": 0.002},
        "parameters.b": {"prior": {"median": 7, "factor": 2}},
    }
    estimates = {**run.parameters, "K": replace(run.parameters["K"], fixed=True)}
    paragraph = methods_paragraph(
        replace(
            run,
            study=run.study.edited(settings),
            posterior=replace(run.posterior, estimates=estimates),
        )
    )
    for words in (
        "K was fixed at 100 kPa.",
        "a was kept above 0.1 kPa and below 2 kPa.",
        "within a factor of 2 of 7.",
        "b_fs was not identified.",
        "” (model-misfit).",
    ):
        assert words in paragraph


def test_a_csv_is_marked_as_utf_8_only_where_it_needs_to_be(saved):
    assert (saved.folder / "fitted-forces.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert pd.read_csv(saved.folder / "fitted-forces.csv")["load cell"][0] == f"'{COLUMN}"
    assert (saved.folder / "draws.csv").read_bytes().startswith(b"a (MPa),")


@pytest.mark.filterwarnings("error")
def test_a_name_in_another_script_is_not_drawn_as_boxes(caplog):
    # Of the fonts that come with matplotlib, only STIX has the first letter; none has the last.
    name = "\u29bf ü \U000e0fff"

    def paint(figure):
        heading(panels(figure, 1)[0], name)
        legend(figure, {name: Line2D([], [])})

    chart = Chart("Names", paint, list)
    assert chart.picture(dpi=20).startswith(b"\x89PNG")
    assert drawn(chart).axes[0].get_title() == name[:-1] + "[U+E0FFF]"
    assert not caplog.records


def test_a_fit_that_fell_apart_is_still_saved(run, tmp_path):
    lost = {"median": np.nan, "low": np.nan, "high": np.inf}
    posterior = replace(
        run.posterior,
        converged=False,
        estimates={name: replace(e, **lost) for name, e in run.parameters.items()},
        draws={name: draws * np.nan for name, draws in run.draws.items()},
        history={name: trace * np.nan for name, trace in run.posterior.history.items()},
    )
    states = tuple(replace(s, invariants={"I1": s.stretch * np.nan}) for s in run.states)
    out = save_run(replace(run, posterior=posterior, states=states), tmp_path / "out").folder
    assert "did not converge" in Page(out / "report.html").text
    assert np.isnan(load_run(out).parameters["a"].median)


def test_arviz_opens_the_draws_as_in_the_manual(saved, monkeypatch, capsys):
    with warnings.catch_warnings(action="ignore"):
        pytest.importorskip("arviz")
    manual = (Path(__file__).parents[2] / "docs/results.md").read_text(encoding="utf-8")
    monkeypatch.chdir(saved.folder.parent)
    exec(manual.split("```python")[1].split("```")[0], names := {})
    assert "0.0008" in capsys.readouterr().out
    posterior = names["draws"].posterior
    assert dict(posterior.sizes) == {"chain": 1, "draw": 400}
    assert list(posterior.data_vars) == list(HEART)
    assert posterior["K"].attrs["units"] == "MPa"
    np.testing.assert_array_equal(posterior["b_f"][0], saved.draws["b_f"])
    table = np.loadtxt(saved.folder / "draws.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table.T, list(saved.draws.values()))


def test_vtk_opens_the_fields(saved):
    def last(name):
        series = pyvista.get_reader(saved.folder / "fields" / name)
        assert series.time_values == [1, 3]
        series.set_active_time_value(3)
        return series.read()[0]

    grid, points = last("fitted.pvd"), last("misfit.pvd")
    assert grid.volume == pytest.approx(1)
    np.testing.assert_allclose(grid.points + grid["displacement"], grid.points @ STRETCH.T)
    np.testing.assert_array_equal(grid["cauchy_stress"].reshape(-1, 3, 3), saved.states[1].stress)
    assert np.isnan(grid["largest_stretch"]).tolist() == (grid["trusted"] == 0).tolist()
    np.testing.assert_array_equal(points["misfit"], saved.posterior.fields.snapshots[1].misfit)


def test_the_density_is_that_of_the_volume():
    random = np.random.default_rng(0)
    values = random.uniform(-0.5, 0.7, 50_000)
    volumes = stats.norm(0.1, 0.1).pdf(values)
    values[:3] = np.nan, 1e9, np.inf  # untrusted and wild cells
    x, y = density(values, volumes)
    np.testing.assert_allclose(y, stats.norm(0.1, 0.1).pdf(x), atol=0.2)


def test_the_papers_four_panels_are_cut_off_at_twenty():
    spread = np.random.default_rng(0).normal(0, 0.1, (2, 500))
    at_rest = {"I1": 3, "I_ff": 1, "I_nn": 1, "J": 1}
    invariants = {name: rest + 0.2 + spread for name, rest in at_rest.items()}
    axes = drawn(invariant_chart({**invariants, "I_fs": 0 * spread}, np.ones(500))).axes
    assert [ax.get_xlabel() for ax in axes] == ["I1 - 3", "I_ff - 1", "I_nn - 1", "I_fs"]
    assert axes[3].get_ylim() == (0, 20)
    x, y = axes[0].lines[0].get_data()
    assert np.average(x, weights=y) == pytest.approx(0.2, abs=0.01)


def test_histograms_show_the_unit_the_flag_and_the_truth(saved):
    chart = posterior_chart(replace(saved, truth={"K": 0.12}))
    axes = {ax.get_label(): ax for ax in drawn(chart).axes}
    assert axes["a"].get_title() == "a = 0.809 kPa"
    assert axes["b_fs"].get_title() == "b_fs: not identified"
    assert [line.get_xdata()[0] for line in axes["K"].lines] == pytest.approx([100, 120])
    bars = np.array([row[2:5] for row in chart.rows if row[0] == "K"])
    assert (bars[:, 1] - bars[:, 0]) @ bars[:, 2] == pytest.approx(1, abs=0.01)


def test_the_pair_plot_gives_correlations_and_skips_what_is_fixed(saved):
    draws = {"a": saved.draws["a"], "b": 1 - saved.draws["a"], "K": np.ones(400)}
    run = replace(saved, posterior=replace(saved.posterior, draws=draws))
    assert [text.get_text() for text in drawn(pair_chart(run)).axes[0].texts] == ["-1.00"]


@pytest.mark.parametrize("history", [{}, {"step": [0], "elbo": [1.0]}, {"step": [0], "a": [2.0]}])
def test_traces_draw_from_the_first_step_on(history):
    assert len(drawn(trace_chart(history)).axes) == bool(history)


def test_a_figure_saves_in_every_form_with_any_name(saved, tmp_path):
    few = replace(saved.posterior, estimates={"K": saved.parameters["K"]})
    chart = runs_chart({COLUMN: replace(saved, posterior=few), "_b": replace(saved, posterior=few)})
    for kind, mark in (("png", b"PNG"), ("svg", b"<svg"), ("PDF", b"%PDF"), ("csv", b"\n'=SUM")):
        chart.save(tmp_path / f"runs.{kind}")
        assert mark in (tmp_path / f"runs.{kind}").read_bytes()
    with pytest.raises(InputError, match=r"\.png"):
        chart.save(tmp_path / "runs.bmp")


@given(st.text('=+-@ \t\r\n;,"a1', max_size=6))
def test_no_name_becomes_a_formula(name):
    ((cell, number),) = csv.reader(io.StringIO(csv_text([[name, -1.5]])))
    assert (cell.replace("'", ""), number) == (name, "-1.5")
    assert not cell.lstrip().startswith(tuple("=+-@")) or np.isfinite(float(cell))


def test_numbers_are_rounded_to_their_interval(saved):
    assert parameter_rows(saved)[1][:3] == ["a", "kPa", "0.809"]
    narrow = replace(saved.parameters["b"], low=7.47395, high=7.47410)
    assert rounded(7.474012, narrow) == "7.47401"
    assert stress_unit([3.97, 6.82]) == ("MPa", 1)
