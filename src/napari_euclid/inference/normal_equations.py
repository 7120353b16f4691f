"""One snapshot's weighted least squares, with its held displacements eliminated."""

import numpy as np
from scipy import linalg

from napari_euclid._arrays import Floats, Ints
from napari_euclid.inference.state import State
from napari_euclid.inference.weights import Weights

_POINTS_AT_ONCE = 4096


class Normal:
    """In the unknowns [dy; dc]. A change of the data is a pair: displacements, and readings."""

    def __init__(self, state: State, weights: Weights) -> None:
        self.state, self.weights, self.count = state, weights, len(state.body.values)
        self.W, self.force_W = weights.root**2, weights.force_deviation**-2.0
        S, root = state.S.reshape(-1, 3, state.S.shape[1]), weights.root
        self.N = state.dF.T @ (self.force_W[:, None] * state.dF)
        for first in range(0, len(root), _POINTS_AT_ONCE):
            rows = slice(first, first + _POINTS_AT_ONCE)
            J = state.observation.see(S, rows)
            J *= root[rows, :, None]
            J = J.reshape(-1, S.shape[2])
            self.N += J.T @ J
        self.c = state.c
        self.b = self.right_side(state.misfit[..., None], state.force_misfit[:, None])[:, 0]

    def right_side(self, displacements: Floats, readings: Floats | None = None) -> Floats:
        """(unknowns, K), for K changes of the data (M, dim, K) and (columns, K)."""
        seen = self.state.observation
        weighted = seen.axes.T @ (self.W[..., None] * displacements)
        nodal = (seen.H.T @ weighted.reshape(len(weighted), -1)).reshape(len(self.state.S), -1)
        b = self.state.S.T @ nodal
        return b if readings is None else b + self.state.dF.T @ (self.force_W[:, None] * readings)

    def eliminate(self, precision: Floats) -> None:
        """Take c out, under a prior that has this precision (modes,) about zero.

        `A` and `score` are then the normal equations of dy alone.
        """
        n, self.precision = self.count, precision
        inner = self.N[n:, n:] + np.diag(precision)
        size = np.sqrt(np.diag(inner))
        scaled = inner / np.outer(size, size) + 1e-13 * np.eye(len(size))
        self.covariance = linalg.inv(scaled, check_finite=False) / np.outer(size, size)
        self.following = -self.covariance @ self.N[n:, :n]  # dc by dy
        self.own_step = self.covariance @ (self.b[n:] - precision * self.c)
        self.A = self.N[:n, :n] + self.N[:n, n:] @ self.following
        self.score = self.b[:n] - self.N[:n, n:] @ self.own_step

    def step(self, dy: Floats) -> Floats:
        """[dy; dc]"""
        return np.r_[dy, self.own_step + self.following @ dy]

    def effect(self, steps: Floats) -> tuple[Floats, Floats]:
        """The change of the predicted data, for steps (unknowns, ...)."""
        moves = (self.state.S @ steps).reshape(-1, 3, *steps.shape[1:])
        return self.state.observation.see(moves), self.state.dF @ steps

    def misfits_after(self, step: Floats) -> tuple[Floats, Floats]:
        moved, changed = self.effect(step)
        return self.state.misfit - moved, self.state.force_misfit - changed

    def left_over(
        self, displacements: Floats, readings: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """What remains of K changes of the data once the held displacements have followed them."""
        dc = self.covariance @ self.right_side(displacements, readings)[self.count :]
        moved, changed = self.effect(np.pad(dc, [(self.count, 0), (0, 0)]))
        return displacements - moved, -changed if readings is None else readings - changed


def eliminate_held(normals: list[Normal], groups: Ints, widest: Floats, dy: Floats) -> Floats:
    """Eliminate with the prior that the data support best, and give its precision (modes,).

    Each group of modes gets the size that maximises the evidence, by MacKay's iteration. So a flat
    roller costs no precision, while the edge of a clamp's margin may be as rich as it is.
    """
    precision, shrunk = widest**-2.0, groups >= 0
    members = groups[shrunk]
    for _ in range(8):
        squares, freedom = np.zeros(len(groups)), np.zeros(len(groups))
        for normal in normals:
            normal.eliminate(precision)
            squares += (normal.c + normal.step(dy)[normal.count :]) ** 2
            freedom += 1 - precision * np.diag(normal.covariance)
        found = np.bincount(members, freedom[shrunk].clip(min=0)) / (
            np.bincount(members, squares[shrunk]) + 1e-300
        )
        data = np.mean([np.diag(normal.N)[normal.count :] for normal in normals], axis=0)
        precision = precision.copy()
        precision[shrunk] = np.maximum(
            np.minimum(found[members], 1e3 * data[shrunk]), widest[shrunk] ** -2.0
        )
    for normal in normals:
        normal.eliminate(precision)
    return precision
