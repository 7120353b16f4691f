import numpy as np
import pytest

from napari_euclid._messages import InputError
from napari_euclid.virtual.noise import draw_noise
from napari_euclid.virtual.settings import PAPER_NOISE, NoiseModel

BOUNDS = np.array([[0, 0, 0], [10, 10, 1.0]])


def test_correlated_noise_has_the_papers_covariance():
    points = np.array([[0, 5, 0], [0.3, 5, 0.2], [0.6, 5.3, 0.5], [1.2, 5, 1], [0, 5.9, 0.5]])
    random = np.random.default_rng(0)
    draws = np.array(
        [draw_noise(PAPER_NOISE["correlated"], points, BOUNDS, random) for _ in range(400)]
    )
    depth = np.minimum(points, BOUNDS[1] - points)
    unit = draws / (1e-4 * (1 + 10 * np.exp(-(depth**2) / 2)))
    assert unit.std(axis=0) == pytest.approx(np.ones((5, 3)), abs=0.12)
    correlation = np.exp(-((points[:, None] - points) ** 2).sum(axis=-1) / (2 * 0.5**2))
    assert np.cov(np.hstack(unit)) == pytest.approx(correlation, abs=0.1)
    assert abs(np.mean(unit[..., 0] * unit[..., 1])) < 0.1


def test_white_noise_is_even_and_independent():
    points = np.linspace(0, 1, 20_000)[:, None] * BOUNDS[1]
    noise = draw_noise(PAPER_NOISE["high"], points, BOUNDS, np.random.default_rng(0))
    assert [noise[:2000].std(), noise.std()] == pytest.approx([1e-3, 1e-3], rel=0.03)
    assert abs(np.mean(noise[1:] * noise[:-1])) < 2e-8


def test_a_tiny_correlation_length_is_refused():
    model = NoiseModel(displacement=1, correlation_length=1e-4)
    with pytest.raises(InputError, match="white noise"):
        draw_noise(model, BOUNDS, BOUNDS, np.random.default_rng(0))
