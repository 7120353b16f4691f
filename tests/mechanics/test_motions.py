import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_euclid.mechanics.motions import (
    affine_fit,
    best_rotation,
    robust_affine_fit,
    without_rigid_motion,
)

POINTS = np.random.default_rng(0).uniform(0, [10, 8, 1], (200, 3)) + 50
AFFINE = np.array([[1, 2, 3], [0.1, 0.02, 0], [0, -0.03, 0.04], [0.01, 0, -0.05]])
VALUES = AFFINE[0] + POINTS @ AFFINE[1:]


@pytest.mark.parametrize("fit", [affine_fit, robust_affine_fit])
def test_an_affine_field_is_found_and_a_plane_gives_no_slope_across_it(fit):
    np.testing.assert_allclose(fit(POINTS, VALUES), AFFINE, atol=1e-8)
    plane = POINTS * [1, 1, 0]
    found = fit(plane, AFFINE[0] + plane @ AFFINE[1:])
    np.testing.assert_allclose(found, AFFINE * [[1], [1], [1], [0]], atol=1e-8)


def test_outliers_do_not_move_the_robust_fit():
    spoilt = VALUES + 5 * (np.arange(200) % 20 == 0)[:, None]
    assert np.abs(affine_fit(POINTS, spoilt) - AFFINE)[1:].max() > 0.01
    np.testing.assert_allclose(robust_affine_fit(POINTS, spoilt), AFFINE, atol=1e-4)


@pytest.mark.parametrize("hand", [1, -1])
def test_a_turn_or_a_mirror_is_found(hand):
    turn = hand * Rotation.from_rotvec([1, 2, 0.5]).as_matrix()
    moved = POINTS @ turn.T + 7
    np.testing.assert_allclose(best_rotation(POINTS, moved, mirrored=hand < 0), turn, atol=1e-9)
    assert np.linalg.det(best_rotation(POINTS, moved)) == pytest.approx(1)
    assert (np.abs(without_rigid_motion(POINTS, moved - POINTS)).max() < 1e-9) == (hand > 0)
