"""The linear least-squares problem of all snapshots, at one point of the fit."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from napari_euclid._arrays import Floats
from napari_euclid.inference.forward.blocks import Block, LinearBlock, Unknowns
from napari_euclid.inference.forward.body import Body
from napari_euclid.inference.forward.linearisation import Linearisation
from napari_euclid.inference.least_squares.normal_equations import (
    Jacobian,
    Reduced,
    Schur,
    inverse,
    moments,
    root_of,
)
from napari_euclid.inference.measurements.measurement import Stack

_MACKAY_STEPS = 8
_RIGID = 1e3  # a prior this much tighter than the data holds a mode at zero
# Modes that the data hardly measure would let the fit chase noise, with a rough edge and an ever
# stiffer material. Below this share of data in their posterior, they are regularised further, up to
# a limit, and the bias of that goes into the budget.
_WELL_MEASURED, _MOST_REGULARISED = 0.7, 5.0


@dataclass(frozen=True)
class Point:
    """Where the fit stands."""

    unknowns: Unknowns
    x: Floats
    stacks: Sequence[Stack]
    linearisations: Sequence[Linearisation]
    age: float = (
        0.0  # the sizes of the steps since the slopes by the grips and fields were solved for
    )

    @property
    def body(self) -> Body:
        return self.linearisations[0].body

    def with_blocks(self, blocks: Sequence[LinearBlock]) -> "Point":
        """With these linear blocks in the place of any before, each at its prior's centre."""
        unknowns = replace(self.unknowns, linear=tuple(block for block in blocks if block.fitted))
        x = np.r_[self.body.x, unknowns.centre[len(self.body.x) :]]
        return replace(self, unknowns=unknowns, x=x)

    @cached_property
    def jacobians(self) -> list[Jacobian]:
        pairs = enumerate(zip(self.stacks, self.linearisations, strict=True))
        return [Jacobian(s, at, self.unknowns.offsets(k, s.rows)) for k, (s, at) in pairs]

    @cached_property
    def misfits(self) -> list[Floats]:
        return [J.misfit(self.x) for J in self.jacobians]


class Problem:
    """Its sum of squares is squares - 2 score dx + dx A dx, and the prior's."""

    def __init__(
        self, point: Point, weights: Sequence[Floats], widest: Floats, trust: float = 1.0
    ) -> None:
        """`widest` (modes,) bounds the prior deviations of the grips' modes.

        In placing the grips, the measurements count `trust` times as much as their weights say.
        """
        self.point, self.weights = point, weights
        self.c = [at.c for at in point.linearisations]
        self._map = point.body.model.grid.workers.map
        self._N = self._map(Jacobian.normal_matrix, point.jacobians, weights)
        believed, applied = self._grip_prior(widest[: len(self.c[0])] ** -2.0 / trust, trust)
        self.believed, self.precision = trust * believed, applied
        self._solve()

    def damped(self, strength: float) -> "Problem":
        """With Levenberg's damping of the grips' step, which pays for each mode's strain energy.

        At a strength of 1, it halves the step of a typical mode.
        """
        energy, n = (
            np.mean([at.stiffness for at in self.point.linearisations], 0),
            len(self.point.x),
        )
        measured = np.mean([np.diag(N)[n:] for N in self._N], axis=0)
        problem = copy(self)
        problem._solve(strength * energy * np.median(measured / energy))
        return problem

    def _solve(self, damping: Floats | float = 0.0) -> None:
        point, self.schurs = self.point, self._schurs(self.precision, damping)
        self.squares, self.scores, self.dc, self.by_grips = self.reduced(self.schurs, point.misfits)
        self.A = np.sum([schur.A for schur in self.schurs], axis=0)
        self.covariance = inverse(self.A + np.diag(point.unknowns.precision))
        self.dx = self.best(self.A, self.scores.sum(axis=0))

    def with_prior(self, block: Block, new: Block) -> "Problem":
        """With one block exchanged for the same under another prior."""
        problem, unknowns = copy(self), self.point.unknowns.with_prior(block, new)
        problem.point = replace(self.point, unknowns=unknowns)
        problem.covariance = inverse(self.A + np.diag(unknowns.precision))
        problem.dx = problem.best(self.A, self.scores.sum(axis=0))
        return problem

    def reduced(self, schurs: list[Schur], misfits: list[Floats]) -> Reduced:
        """Of all snapshots: the scores and dc of each, and the sums of the rest."""
        squares, scores, dc, gained = zip(
            *self._map(Schur.reduced, schurs, misfits, self.c), strict=True
        )
        return Reduced(sum(squares), np.array(scores), np.array(dc), sum(gained))

    def best(self, A: Floats, score: Floats) -> Floats:
        """The dx of some normal equations, under the prior and within the trust region."""
        unknowns, x = self.point.unknowns, self.point.x
        root = root_of(A + np.diag(unknowns.precision))
        right = np.linalg.solve(root.T, score + unknowns.precision * (unknowns.centre - x))
        return optimize.lsq_linear(
            root, right, tuple(unknowns.trust_region(x)), method="bvls", tol=1e-14
        ).x

    def decrease(self, dx: Floats, score: Floats) -> float:
        """Of the sum of squares with the prior's, by a step."""
        unknowns, x = self.point.unknowns, self.point.x
        prior = unknowns.precision @ (dx * (2 * (x - unknowns.centre) + dx))
        return float(2 * score @ dx - dx @ self.A @ dx - prior)

    def steps(self, dx: Floats) -> list[Floats]:
        """[dx; dc] of each snapshot."""
        pairs = zip(self.schurs, self.dc, strict=True)
        return [schur.with_grips(dx) + np.pad(dc, (len(dx), 0)) for schur, dc in pairs]

    def misfits_after(self, dx: Floats, share: float = 1.0) -> list[Floats]:
        each = zip(self.point.misfits, self.point.jacobians, self.steps(dx), strict=True)
        return [misfit - share * J.times(step) for misfit, J, step in each]

    def _schurs(self, precision: Floats, damping: Floats | float = 0.0) -> list[Schur]:
        each = zip(self.point.jacobians, self.weights, self._N, strict=True)
        return [Schur(J, W, N, precision, damping) for J, W, N in each]

    def _grip_prior(self, least: Floats, trust: float) -> tuple[Floats, Floats]:
        """The precisions of the modes: by marginal likelihood, and as they are applied.

        Each group of modes gets the size that the data support best, by MacKay's iteration. So a
        flat roller costs no precision, while the edge of a clamp's margin may be as rich as it is.
        """
        point, schurs = self.point, self._schurs(least)
        basis = point.body.model.grid.basis
        groups = basis.groups[: len(least)] + 1
        _, scores, dc, _ = self.reduced(schurs, point.misfits)
        dx, n = self.best(np.sum([s.A for s in schurs], axis=0), scores.sum(axis=0)), len(point.x)
        # Each snapshot's data as a normal likelihood of c, at that dx.
        inner = [N[n:, n:] for N in self._N]
        rights = [
            (N + np.diag(least)) @ (c + own + schur.following @ dx)
            for N, c, own, schur in zip(inner, self.c, dc, schurs, strict=True)
        ]

        def in_group(values: list[Floats]) -> Floats:
            sums = np.bincount(groups, np.mean(values, axis=0))
            return (sums / np.bincount(groups).clip(min=1))[groups]

        precision, most = least, _RIGID * np.mean([np.diag(N) for N in inner], axis=0)
        for _ in range(_MACKAY_STEPS):
            each = self._map(moments, inner, [precision] * len(inner), rights)
            squares = in_group([mean**2 for mean, _ in each])
            measured = in_group([1 - precision * variance for _, variance in each])
            found = np.minimum(measured / (trust * squares + 1e-300), most)
            precision = np.where(groups > 0, np.maximum(found, least), least)
        further = np.clip(_WELL_MEASURED / measured.clip(min=1e-3), 1, _MOST_REGULARISED) ** 4
        return precision, precision * np.where((groups > 0) & (not basis.hidden), further, 1)
