"""Equilibrium under given displacements, by Newton's method."""

import numpy as np

from napari_euclid._arrays import Flags, Floats
from napari_euclid._messages import InputError, Job, Progress
from napari_euclid.mechanics.linear import Factor, SingularError
from napari_euclid.mechanics.rigid import movable, pins
from napari_euclid.mechanics.solid import Solid

_ITERATIONS = 25
_SMALLEST_LOAD_STEP = 1 / 256


class Newton:
    """A solid with some components held (N, 3). Rigid motions that they leave are stopped."""

    def __init__(self, solid: Solid, held: Flags, solver: str = "auto") -> None:
        self.solid, self.held = solid, held
        self.free = movable(solid.mesh) & ~held & ~pins(solid.mesh, held)
        self.factor = Factor(self.free, solver)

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
            elif (stride := stride / 2) < _SMALLEST_LOAD_STEP:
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
            K = solid.stiffness(u, theta)
            try:
                self.factor.update(K)
                step = pull - self.factor.solve(solid.forces(u, theta).ravel() + K @ pull)
            except SingularError:
                return None
            step = step.reshape(-1, 3)
            length = 1.0 if pull.any() else self._descent(theta, u, step)
            u = np.where(self.held, goal, u + length * step)
            if length == 0 or solid.smallest_volume(u) <= 0:
                return None
            # The factor is still good: one more back-substitution measures what is left.
            try:
                rest = self.factor.solve(solid.forces(u, theta).ravel())
            except SingularError:
                return None
            if np.abs(rest).max() < tolerance:
                return u - rest.reshape(-1, 3)
        return None

    def _descent(self, theta: Floats, u: Floats, step: Floats) -> float:
        """The longest share of a step, by halves, that does not raise the energy; or 0."""
        before = self.solid.energy(u, theta)
        for length in 0.5 ** np.arange(7):
            if self.solid.energy(u + length * step, theta) <= before + 1e-9 * abs(before):
                return float(length)
        return 0.0
