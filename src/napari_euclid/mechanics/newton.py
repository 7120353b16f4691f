"""Equilibrium under given displacements, by Newton's method."""

import numpy as np
from scipy import sparse

from napari_euclid._arrays import Flags, Floats
from napari_euclid._messages import InputError, Job, Progress
from napari_euclid.mechanics.linear import Factor, SingularError
from napari_euclid.mechanics.rigid import movable, pins
from napari_euclid.mechanics.solid import Solid

_ITERATIONS = 25
_SMALLEST_LOAD_STEP = 1 / 256
_PACE = 0.3  # secant steps that shrink more slowly than this give way to a new tangent


class Newton:
    """A solid with some components held (N, 3). Rigid motions that they leave are stopped."""

    def __init__(self, solid: Solid, held: Flags, solver: str = "auto") -> None:
        self.solid, self.held = solid, held
        self.free = movable(solid.mesh) & ~held & ~pins(solid.mesh, held)
        self.factor = Factor(self.free, solver)
        self._tangent: sparse.bsr_array | None = None  # the one that is factored

    def solve(
        self, theta: Floats, target: Floats, start: Floats | None = None, tolerance: float = 1e-10
    ) -> Job[Floats]:
        """The displacements (N, 3) in equilibrium whose held components are those of `target`.

        `start` is a nearby state. The load is applied in as many steps as it takes. The last
        correction is below `tolerance`, as a share of the body's size.
        """
        first = np.zeros_like(target) if start is None else start
        u, reached, stride = first, 0.0, 1.0
        while reached < 1:
            share = min(1.0, reached + stride)
            goal = first + share * (target - first)
            found = yield from self._iterate(theta, u, goal, tolerance if share == 1 else 1e-4)
            if found is not None:
                u, reached, stride = found, share, 1.5 * stride
                continue
            self._tangent = None
            if (stride := stride / 2) < _SMALLEST_LOAD_STEP:
                raise InputError(
                    f"No equilibrium was found beyond {reached:.0%} of the load: "
                    "use a smaller stretch, softer exponents or better shaped elements."
                )
        return u

    def _iterate(
        self, theta: Floats, u: Floats, goal: Floats, tolerance: float
    ) -> Job[Floats | None]:
        solid = self.solid
        tolerance *= float(np.ptp(solid.mesh.nodes, axis=0).max())
        for iteration in range(_ITERATIONS):
            yield Progress("Solving for equilibrium", iteration)
            pull = np.where(self.held, goal - u, 0.0).ravel()
            try:
                # The last load's tangent is good enough to spread a new one through the body.
                if self._tangent is None or not pull.any():
                    self._tangent = solid.stiffness(u, theta)
                    self.factor.update(self._tangent)
                unbalanced = solid.forces(u, theta).ravel() + self._tangent @ pull
                step = pull - self.factor.solve(unbalanced)
            except SingularError:
                return None
            step = step.reshape(-1, 3)
            length = 1.0 if pull.any() else self._descent(theta, u, step)
            u = np.where(self.held, goal, u + length * step)
            if length == 0 or solid.smallest_volume(u) <= 0:
                return None
            if pull.any():
                continue
            try:
                u, left = self._secant_steps(theta, u, tolerance)
            except SingularError:
                return None
            if left < tolerance:
                return u
        return None

    def _secant_steps(self, theta: Floats, u: Floats, tolerance: float) -> tuple[Floats, float]:
        """BFGS steps on the last factor, each a tenth of the cost of a new one, while they pay.

        Gives the state that they reached, and the size of the correction that was then due.
        """
        forces, pairs = self.solid.forces(u, theta).ravel(), list[tuple[Floats, Floats]]()
        allowed = np.inf
        while True:
            step = -self._inverse_times(forces, pairs)
            size, trial = float(np.abs(step).max()), u + step.reshape(-1, 3)
            if size < tolerance:
                return trial, size
            if size > allowed or self.solid.smallest_volume(trial) <= 0:
                return u, size
            after = self.solid.forces(trial, theta).ravel()
            # The energy's slope along the step must shrink: it neither overshoots nor softens.
            if not abs(step @ after) < -0.9 * (step @ forces):
                return u, size
            allowed = _PACE * (allowed if pairs else 4 * size)
            pairs.append((step, after - forces))
            u, forces = trial, after

    def _inverse_times(self, forces: Floats, pairs: list[tuple[Floats, Floats]]) -> Floats:
        """The two-loop recursion, over pairs of a step and the change of forces that it made."""
        shares = []
        for step, change in reversed(pairs):
            shares.append(step @ forces / (step @ change))
            forces = forces - shares[-1] * change
        result = self.factor.solve(forces)
        for (step, change), share in zip(pairs, reversed(shares), strict=True):
            result += (share - change @ result / (step @ change)) * step
        return result

    def _descent(self, theta: Floats, u: Floats, step: Floats) -> float:
        """The longest share of a step, by halves, that does not raise the energy; or 0."""
        before = self.solid.energy(u, theta)
        for length in 0.5 ** np.arange(7):
            if self.solid.energy(u + length * step, theta) <= before + 1e-9 * abs(before):
                return float(length)
        return 0.0
