"""Richardson extrapolation: how much of the change that refinement makes is applied.

A specimen is finer than any refinement, so the factor is 1 for an error of high order and 4/3 for
one of second order. But simulated data may come from the very mesh that is fitted, and then it is
0. The misfit weighs these two cases, and the factor is their posterior mean. Grey values come from
no mesh, so with them there is only the first case.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from napari_euclid._arrays import Floats
from napari_euclid.experiment.record import Experiment
from napari_euclid.inference.least_squares.normal_equations import inverse

_FACTOR, _SPREAD = 1.15, 0.5  # the prior for a specimen
# How far beyond its noise a regression may miss 0, and 1. Smoothing in the correlation, and any
# error of the change itself, draw it towards 0: so it may raise the factor, but not lower it.
_MISSES = np.array([0.05, 0.25])
_ODDS = 20.0  # for a specimen, if the data have points of their own; against, if they do not
_REMAINDER = 1 / 3  # of the change: what is left of an error of second order


@dataclass(frozen=True)
class Extrapolation:
    chance: float = 1.0  # that the data are finer than the mesh
    if_finer: float = 1.0  # the factor in that case

    @property
    def factor(self) -> float:
        return self.chance * self.if_finer

    def remainder(self, unresolved: float = 0.0) -> float:
        """The error that is left, in a shape that is not known, as a share of the change.

        On a mesh too coarse for the theory, the share `unresolved` of the misfit shows more.
        """
        return min(float(np.hypot(_REMAINDER, unresolved)), 1.0) * self.factor

    @property
    def doubt(self) -> float:
        """The factor's own error: half of it where the two cases are equally likely."""
        return 2 * (1 - self.chance) * self.factor


def extrapolation(
    curvature: Floats, score: Floats, k: int, now: float, experiment: Experiment
) -> Extrapolation:
    """From normal equations whose unknown `k`, the factor, stands at `now` and has no prior."""
    free = curvature + np.diag(np.arange(len(score)) == k) * 1e-6
    covariance = inverse(free)
    found, variance = now + covariance[k] @ score, covariance[k, k]
    same, finer = stats.norm.logpdf(min(max(found, 0), 1), [0, 1], np.sqrt(variance + _MISSES**2))
    odds = np.inf if experiment.from_scans else 1 / _ODDS if experiment.on_nodes else _ODDS
    chance = special.expit(finer - same + np.log(odds))
    shrunk = _FACTOR + (found - _FACTOR) * _SPREAD**2 / (_SPREAD**2 + variance)
    return Extrapolation(float(chance), max(float(shrunk), 1.0))
