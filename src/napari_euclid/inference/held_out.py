"""Predicting each snapshot from the parameters that the others give."""

from dataclasses import dataclass

import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid.inference.gauss_newton import GaussNewton, bounded_step
from napari_euclid.inference.weights import Weights

_RADIUS = 1.0  # in y: as far as the linearisation is taken


@dataclass(frozen=True)
class Prediction:
    misfit: Floats  # (M, dim), in mm
    force_misfit: Floats  # (columns,), in N
    weights: Weights  # of the fit to all snapshots

    def squares(self, weights: Weights) -> float:
        forces = self.force_misfit / weights.force_deviation
        return float(np.sum((self.misfit * weights.root) ** 2) + forces @ forces)


def held_out(fit: GaussNewton) -> list[Prediction]:
    """Linearised at the optimum. Of the snapshot itself, only the grips' motion is fitted."""
    predictions = []
    for normal in fit.normals:
        others = [other for other in fit.normals if other is not normal]
        A, score = np.sum([n.A for n in others], axis=0), np.sum([n.score for n in others], axis=0)
        dy = bounded_step(fit.space, fit.values, A, score, _RADIUS)[0]
        predictions.append(Prediction(*normal.misfits_after(normal.step(dy)), normal.weights))
    return predictions
