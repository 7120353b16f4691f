"""One snapshot's weighted least squares, and its Schur complement without the grips."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from napari_euclid._arrays import Flags, Floats, Ints
from napari_euclid.inference.forward.linearisation import Linearisation
from napari_euclid.inference.measurements.measurement import Stack


@dataclass(frozen=True)
class Jacobian:
    """J: the slopes of a snapshot's predicted rows, by the shared unknowns x and then by c."""

    stack: Stack
    linearisation: Linearisation
    offsets: Floats  # (rows, linear coefficients)

    @property
    def shared(self) -> int:
        return len(self.linearisation.body.x) + self.offsets.shape[1]

    @cached_property
    def _order(self) -> Ints:
        """The unknown of each column of [slopes, offsets]."""
        solved, shared = len(self.linearisation.body.x), self.shared
        return np.r_[:solved, shared : shared + self.linearisation.modes, solved:shared]

    def split(self, steps: Floats) -> list[Floats]:
        """The parts of steps that the linearisation's slopes take, and that the offsets do."""
        return np.split(steps[self._order], [self.linearisation.slopes.shape[1]])

    def misfit(self, x: Floats) -> Floats:
        linear = x[len(self.linearisation.body.x) :]
        return self.stack.misfit(self.linearisation.response) - self.offsets @ linear

    def times(self, steps: Floats) -> Floats:
        solved, linear = self.split(steps)
        return self.stack.see(self.linearisation.change(solved)) + self.offsets @ linear

    def transposed_times(self, rows: Floats) -> Floats:
        parts = self.linearisation.slopes.T @ self.stack.pull(rows), self.offsets.T @ rows
        return np.concatenate(parts)[np.argsort(self._order)]

    def normal_matrix(self, weights: Floats) -> Floats:
        """J'WJ, of the measurements that place the grips."""
        slopes, pairs = (
            self.linearisation.slopes,
            zip(self.stack.parts, self.stack.spans, strict=True),
        )
        parts = [
            p.normal_matrix(slopes, self.offsets[s], weights[s]) for p, s in pairs if p.places_grips
        ]
        return np.sum(parts, axis=0)[np.ix_(*[np.argsort(self._order)] * 2)]

    @cached_property
    def placing(self) -> Flags:
        """(rows,)"""
        return np.concatenate([np.full(len(p.values), p.places_grips) for p in self.stack.parts])

    @cached_property
    def other_rows(self) -> Floats:
        """Of J itself, for the few measurements that do not place the grips."""
        seen = [p.see(self.linearisation.slopes) for p in self.stack.parts if not p.places_grips]
        return np.hstack([np.vstack(seen), self.offsets[~self.placing]])[:, np.argsort(self._order)]


class Reduced(NamedTuple):
    """A misfit at dx = 0, once the grips have been placed."""

    squares: float
    score: Floats  # of x
    dc: Floats
    gained: float  # by that dc, in the sum of squares


class Schur:
    """The normal equations of dx, with dc eliminated under a prior on c about zero.

    The other measurements then see the grips where they were placed, and their variance gains what
    is left open of that.
    """

    def __init__(
        self,
        J: Jacobian,
        weights: Floats,
        N: Floats,
        precision: Floats,
        damping: Floats | float = 0.0,
    ) -> None:
        """N is `J.normal_matrix(weights)`; `damping` is a further precision, on dc."""
        self.J, self.precision, self.damping = J, precision, damping
        n, self._placing = J.shared, weights * J.placing
        self.covariance = inverse(N[n:, n:] + np.diag(precision + damping))  # of c, at a fixed x
        self.following = -self.covariance @ N[n:, :n]  # dc/dx
        by_x, by_c = np.hsplit(J.other_rows, [n])
        by_x = by_x + by_c @ self.following
        W = 1 / (1 / weights[~J.placing] + np.sum(by_c @ self.covariance * by_c, axis=1))
        self.weights = self._placing.copy()
        self.weights[~J.placing] = W
        self.A = N[:n, :n] + N[:n, n:] @ self.following + by_x.T @ (W[:, None] * by_x)

    def reduced(self, misfit: Floats, c: Floats | float = 0.0) -> Reduced:
        n = self.J.shared
        right = self.J.transposed_times(self._placing * misfit)[n:] - self.precision * c
        dc = self.covariance @ right
        # Through the rows, since a difference of large sums would lose what is left.
        left = misfit - self._by_grips(dc)
        b = self.J.transposed_times(self.weights * left)
        pull = b[n:] - self.precision * (c + dc) - self.damping * dc
        squares = self.weights @ left**2 + self.precision @ (c + dc) ** 2 + dc @ (self.damping * dc)
        return Reduced(float(squares), b[:n] + self.following.T @ pull, dc, float(dc @ right))

    def with_grips(self, dx: Floats) -> Floats:
        """[dx; dc], for steps (shared, ...) that the grips follow."""
        return np.concatenate([dx, self.following @ dx])

    def predictive_variance(self, covariance: Floats) -> Floats:
        """(rows,), for this covariance of x; zero for the measurements that place the grips."""
        by_x, others = self.J.other_rows @ self.with_grips(np.eye(self.J.shared)), ~self.J.placing
        variance = np.zeros(len(others))
        variance[others] = 1 / self.weights[others] + np.sum(by_x @ covariance * by_x, axis=1)
        return variance

    def left_over(self, changes: Floats) -> Floats:
        """What remains of changes (rows, K) of the data once the grips have followed them."""
        return self._followed(changes)[0]

    def whitened(self, changes: Floats, c: Floats | float = 0.0) -> Floats:
        """(rows + modes, K): that, and the grips' coefficients, in their standard deviations."""
        left, dc = self._followed(changes, c)
        roots = np.sqrt(np.r_[self.weights, self.precision])
        return roots[:, None] * np.vstack([left, (dc.T + c).T])

    def _followed(self, changes: Floats, c: Floats | float = 0.0) -> tuple[Floats, Floats]:
        b = self.J.transposed_times(self._placing[:, None] * changes)[self.J.shared :]
        dc = self.covariance @ (b - (self.precision * c)[:, None])
        return changes - self._by_grips(dc), dc

    def influence(self, directions: Floats) -> tuple[Floats, Floats]:
        """The score along directions (shared, K), by each row's misfit and by a pull on c."""
        steps, others = self.with_grips(directions), ~self.J.placing
        rows = self.weights[:, None] * self.J.times(steps)
        # A displacement also moves the grips, and with them the other measurements.
        through = -self.covariance @ self.J.other_rows[:, self.J.shared :].T @ rows[others]
        rows += self._placing[:, None] * self._by_grips(through)
        return rows, steps[self.J.shared :] + through

    def _by_grips(self, dc: Floats) -> Floats:
        return self.J.times(np.concatenate([np.zeros((self.J.shared, *dc.shape[1:])), dc]))


def inverse(A: Floats) -> Floats:
    """Of a positive matrix whose scales differ widely."""
    size = np.outer(*[np.sqrt(np.diag(A))] * 2)
    scaled = A / size + 1e-13 * np.eye(len(A))
    root, failed = lapack.dpotrf(scaled) if len(A) else (A, True)
    if failed:
        return np.linalg.inv(scaled) / size
    upper = lapack.dpotri(root)[0]
    return (upper + np.triu(upper, 1).T) / size


def moments(N: Floats, precision: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The means and variances of c, from (N + precision) c = b. A third of the inverse's work."""
    A = N.copy()
    np.fill_diagonal(A, (1 + 1e-13) * (np.diag(N) + precision))
    root, failed = lapack.dpotrf(A.T, overwrite_a=True) if len(A) else (A, True)
    if failed:
        covariance = inverse(N + np.diag(precision))
        return covariance @ b, np.diag(covariance)
    half = lapack.dtrtri(root, overwrite_c=True)[0]
    return half @ (b @ half), np.einsum("ij,ij->i", half, half)


def root_of(A: Floats) -> Floats:
    """R with R'R = A, for a matrix that round-off may have left a little indefinite."""
    size = np.sqrt(np.abs(np.diag(A))) + 1e-150
    values, vectors = np.linalg.eigh(A / np.outer(size, size))
    return np.sqrt(np.maximum(values, 1e-15))[:, None] * vectors.T * size
