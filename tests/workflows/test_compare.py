import numpy as np
import pytest
from inference.small import MICRON, simulated

from napari_euclid._messages import InputError, finish
from napari_euclid.study.settings import Study
from napari_euclid.workflows.compare import _is_level, compare_laws, compare_on


def compared(truth, *laws):
    experiment = simulated(law=truth).measured(noise=MICRON)
    return finish(compare_on(experiment, {law: Study(law=law) for law in laws}))


def test_the_true_law_is_first_and_a_wrong_one_is_worse():
    comparison = compared("holzapfel-ogden", "neo-hookean", "holzapfel-ogden")
    first, second = comparison.ranks
    assert (first.law, first.level, second.level) == ("holzapfel-ogden", True, False)
    assert first.score == pytest.approx(1, abs=0.25)
    assert second.displacement_error > 5 * first.displacement_error


def test_a_law_that_holds_the_true_one_cannot_be_told_from_it():
    comparison = compared("holzapfel-ogden", "holzapfel-ogden", "holzapfel-ogden-general")
    assert "cannot tell" in comparison.verdict


def test_one_law_is_no_comparison():
    with pytest.raises(InputError, match="two laws or more"):
        finish(compare_laws(Study(), ["yeoh", "yeoh"]))


def test_a_hopeless_law_is_not_level_though_one_light_snapshot_cannot_tell():
    assert not _is_level(np.array([0, 1e6, 1e7]), count=10_000)
    assert _is_level(np.array([-300.0, 200, 400]), count=10_000)
