from dataclasses import replace

import numpy as np
import pytest
from results.made_up import HEART, made_up_run

from napari_euclid._messages import Notice
from napari_euclid.experiment.record import Experiment
from napari_euclid.mechanics.laws.register import find_law
from napari_euclid.quality.plausibility import plausibility_notices
from napari_euclid.results.report import report_html
from napari_euclid.workflows.questions import questioned, with_answers

EXPERIMENT = Experiment(None, (), ())
ACROSS = HEART | {"a_f": HEART["a_n"], "b_f": HEART["b_n"], "a_n": HEART["a_f"], "b_n": 22.0}
RUBBER = {"C10": 2.0, "C01": 0.5, "K": 1e4}
ARTERY = {"C10": 0.02, "k1": 0.5, "k2": 20.0, "kappa": 0.1, "K": 10.0}
STIFF, TURNED = ["stiffness-implausible"], ["fibres-turned"]


def asked(law, values, factor=1, experiment=EXPERIMENT, wide=()):
    law, random = find_law(law), np.random.default_rng(0)
    draws = {
        p.name: values[p.name]
        * (factor if p.is_stress else 1)
        * random.lognormal(0, 3 if p.name in wide else 0.02, 40)
        for p in law.parameters
    }
    return [notice.code for notice in plausibility_notices(experiment, law, draws, 1.15)]


@pytest.mark.parametrize(
    ("law", "values", "factor", "expected"),
    [
        ("holzapfel-ogden", HEART, 1, []),
        ("holzapfel-ogden", HEART, 30, []),
        ("holzapfel-ogden", HEART, 1000, STIFF),
        ("holzapfel-ogden", HEART, 0.001, STIFF),
        ("holzapfel-ogden", HEART | {"a": 0.5, "a_f": 40.0, "K": 100.0}, 1, []),
        ("holzapfel-ogden", ACROSS, 1, TURNED),
        ("holzapfel-ogden", HEART | {"a_n": HEART["a_f"], "b_n": 24.0}, 1, []),
        ("holzapfel-gasser-ogden", ARTERY, 1, []),
        ("holzapfel-gasser-ogden", ARTERY, 30, []),
        ("holzapfel-gasser-ogden", ARTERY, 1000, STIFF),
        ("demiray", {"a": 2e-3, "b": 6.0, "K": 0.1}, 1000, STIFF),
        ("mooney-rivlin", RUBBER, 1, []),
        ("mooney-rivlin", RUBBER, 1000, STIFF),
        ("neo-hookean", {"mu": 2e-4, "lambda": 0.01}, 1, []),
    ],
)
def test_what_is_asked(law, values, factor, expected):
    assert asked(law, values, factor) == expected


def test_a_parameter_that_the_data_left_open_raises_nothing():
    assert asked("holzapfel-ogden", ACROSS, wide=["a_n"]) == []


@pytest.mark.parametrize("known", [{"force_unit_known": True}, {"scale_known": False}])
def test_the_unit_is_not_asked_for_where_it_is_known_or_unused(known):
    assert asked("holzapfel-ogden", HEART, 1000, replace(EXPERIMENT, **known)) == []


@pytest.mark.parametrize(("values", "expected"), [(HEART, []), (ACROSS, TURNED)])
def test_the_fibres_are_not_judged_by_the_strain_at_a_hole(tmp_path, values, expected):
    run = replace(made_up_run(tmp_path, values=values), checks={"largest_stretch": [1.15, 1.35]})
    *asked, _ = questioned(run, EXPERIMENT, find_law(run.law)).warnings
    assert [notice.code for notice in asked] == expected


def answering(run, *codes):
    return with_answers(replace(run, study=run.study.edited({"checks.accepted": codes})))


def test_a_tare_can_be_answered_and_costs_no_trust(tmp_path):
    tare = Notice("tare-may-hide-preload", "A tare.")
    run = replace(made_up_run(tmp_path), warnings=(tare,))
    assert run.trusted
    assert tare not in answering(run, tare.code).warnings


def test_an_answer_shows_in_the_report_and_can_be_taken_back(tmp_path):
    run = replace(made_up_run(tmp_path, values=ACROSS), checks={"largest_stretch": [1.15, None]})
    run = questioned(run, EXPERIMENT, find_law(run.law))
    assert '"fibres-turned" to accepted' in run.warnings[0].message
    answered = answering(run, "fibres-turned")
    assert [notice.code for notice in answered.warnings] == ["model-misfit"]
    assert "Answered in the study, and accepted (fibres-turned)" in report_html(answered)
    again = answering(answered)
    assert (set(again.warnings), again.findings) == (set(run.warnings), run.findings)


def test_a_known_slip_takes_the_blame_for_the_misfit(tmp_path):
    run = made_up_run(tmp_path)
    own = (*run.posterior.notices, Notice("forces-missed", "Check the tare."))
    run = replace(run, posterior=replace(run.posterior, notices=own))
    run = with_answers(run, [Notice("series-kind", "Totals?")])
    said = {notice.code: notice.message for notice in run.warnings}
    assert set(said) == {"series-kind", "model-misfit"}
    assert "series-kind would explain" in said["model-misfit"]
    assert set(answering(run, "series-kind").warnings) == set(own)
