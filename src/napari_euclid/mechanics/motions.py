"""The affine and the rigid motion that best fit a set of points."""

import numpy as np

from napari_euclid._arrays import Floats

_REWEIGHTINGS = 6
_HALF_WEIGHT = 4  # times the median miss, at which a point counts half


def affine_fit(points: Floats, values: Floats, least_spread: float = 1e-9) -> Floats:
    """(4, 3): u = affine[0] + X affine[1:], by least squares to values (M, 3) at points (M, 3).

    There is no slope along a direction in which the points spread less than `least_spread` of
    their widest.
    """
    centre, mean = points.mean(axis=0), values.mean(axis=0)
    slopes = np.linalg.lstsq(points - centre, values - mean, rcond=least_spread)[0]
    return np.vstack([mean - centre @ slopes, slopes])


def robust_affine_fit(points: Floats, values: Floats) -> Floats:
    """As `affine_fit`, giving outliers little weight. Values may be (M, 2), with none along z."""
    design, weights = np.column_stack([np.ones(len(points)), points - points.mean(axis=0)]), 1.0
    for _ in range(_REWEIGHTINGS):
        weighted = design.T * weights
        affine = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-10)[0]
        gaps = np.linalg.norm(values - design @ affine, axis=1)
        weights = 1 / (1 + (gaps / (_HALF_WEIGHT * np.median(gaps) + 1e-300)).clip(max=1e50) ** 2)
    affine[0] -= points.mean(axis=0) @ affine[1:]
    return np.pad(affine, [(0, 0), (0, 3 - values.shape[1])])


def best_rotation(source: Floats, target: Floats, *, mirrored: bool = False) -> Floats:
    """Q (3, 3) that best turns points (M, 3) onto their partners, each set about its centre.

    This is Kabsch's method. With `mirrored`, it is the best Q whose determinant is -1.
    """
    left, _, right = np.linalg.svd((target - target.mean(0)).T @ (source - source.mean(0)))
    left[:, 2] *= np.sign(np.linalg.det(left @ right)) * (-1 if mirrored else 1)
    return left @ right


def without_rigid_motion(points: Floats, values: Floats) -> Floats:
    """Displacements (M, 3) less the finite rotation and the shift that fit them best."""
    arms = points - points.mean(axis=0)
    moved = arms + values - values.mean(axis=0)
    return moved - arms @ best_rotation(arms, moved).T
