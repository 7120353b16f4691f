"""The mesh's own error: one Newton step and a coarse-grid correction, on a richer mesh.

Linear triangles and tetrahedra are raised to quadratic; other cells are split evenly.
"""

import numpy as np
from scipy import sparse

from napari_euclid._arrays import Floats, Ints
from napari_euclid._messages import Job, Progress
from napari_euclid.inference.forward.body import Body
from napari_euclid.inference.forward.fields import Places
from napari_euclid.inference.forward.preload import unloaded_solid
from napari_euclid.inference.forward.workers import return_free_memory
from napari_euclid.inference.measurements.measurement import Stack
from napari_euclid.mechanics.elements import QUADRATIC
from napari_euclid.mechanics.linear import Factor, SingularError
from napari_euclid.mechanics.newton import Iterate, MixedState, Tangent, uncrushed
from napari_euclid.mechanics.refinement import raised, refined
from napari_euclid.mechanics.rigid import movable

LARGEST_MESH = 40_000  # nodes; each snapshot at work on its refinement takes about 1 GB
_TOLERANCE, _ITERATIONS = 0.03, 300  # of conjugate gradients, in the energy norm
_TENSIONS = (0.0, 0.25, 1.0, 4.0)  # shares of the stress, tried in turn where the mesh would buckle
_STEPS = 8  # of Newton's method, at most; one nearly always does
_NOW = Progress("Measuring the mesh's error")


class RicherMesh:
    def __init__(self, body: Body) -> None:
        experiment, grid = body.model.experiment, body.model.grid
        self.refinement = (raised if grid.mesh.element in QUADRATIC else refined)(grid.mesh)
        self.P, mesh = self.refinement.prolongation, self.refinement.mesh
        self.free = (abs(self.P) @ (~grid.basis.held).astype(float) > 0) & movable(mesh)
        self.parents, xi = self.refinement.in_parent(*mesh.quadrature)
        cells = np.flatnonzero(grid.domain.trusted)[self.parents]
        varied = Places(experiment, cells, xi).varied(body.model.split(body.x))
        self.solid = unloaded_solid(mesh, body.solid.law, *varied, self.P @ body.tissue.u0)

    def change(self, body: Body, factor: Factor, found: Iterate, stack: Stack) -> Job[Floats]:
        """(rows, 1): what it adds to the predicted measurements. `factor` holds `found.K`."""
        if self.solid.smallest_volume(start := self.P @ found.state.u) <= 0:
            raise SingularError("a cell is turned inside out between its quadrature points")
        state, theta = self.prolonged(body, found.state), body.tissue.theta
        for _ in range(_STEPS):
            tangent = Tangent(self.solid, theta, state)
            du = yield from self._step(tangent, state, theta, factor)
            share = uncrushed(self.solid, state.u, du)
            state = _within(found.state, tangent.moved(state, tangent.at, du, share))
            # What is still out of balance matters by its smooth part, which the coarse mesh solves.
            left = tangent.residual(state, self.solid.deformation(state.u), theta)
            smooth = -factor.solve(forces := (self.P.T @ left).ravel())
            du, rest = state.u - start, self.P @ smooth.reshape(-1, 3)
            if np.linalg.norm(rest) < np.linalg.norm(du):  # or a kinked cell has not yet relaxed
                break
        du = du + rest

        def field(cells: Ints, xi: Floats) -> Floats:
            mesh, places = self.refinement.mesh, self.refinement.in_child(cells, xi)
            return (mesh.interpolation(*places) @ du)[..., None]

        return stack.see_beyond(field, (forces + found.K @ smooth - found.forces.ravel())[:, None])

    def prolonged(self, body: Body, coarse: MixedState) -> MixedState:
        """With the coarse cells' pressure: the new points see changes of volume that it did not."""
        state = MixedState.of(self.solid, self.P @ coarse.u)
        for k, name in enumerate(body.solid.law.invariants):
            if name == "J":
                by_cell = coarse.invariants[k].reshape(body.solid.mesh.volumes.shape)
                state.invariants[k] = by_cell.mean(axis=1)[self.parents]
        return _within(coarse, state)

    def _step(
        self, tangent: Tangent, state: MixedState, theta: Floats, factor: Factor
    ) -> Job[Floats]:
        load = -tangent.residual(state, tangent.at, theta) * self.free
        for tension in _TENSIONS:
            yield _NOW
            du, definite = yield from self._solve(tangent.matrix(tension, np.float32), load, factor)
            return_free_memory()
            # Short of buckling, K is definite, but the step runs far along that mode.
            if definite and uncrushed(self.solid, state.u, du) == 1:
                break
        return du

    def _solve(self, K: sparse.bsr_array, b: Floats, factor: Factor) -> Job[tuple[Floats, bool]]:
        """Conjugate gradients with a two-level additive Schwarz preconditioner.

        Gives what was found, and whether K was positive along the way.
        """
        rows = np.repeat(np.arange(len(b)), np.diff(K.indptr))
        blocks = np.tile(np.eye(3), (len(b), 1, 1))
        blocks[rows[K.indices == rows]] = K.data[K.indices == rows]
        blocks = np.where(self.free[:, :, None] & self.free[:, None], blocks, np.eye(3))
        sizes, axes = np.linalg.eigh(blocks)
        inverses = (axes / np.abs(sizes)[:, None]) @ axes.mT

        def precondition(r: Floats) -> Floats:
            coarse = factor.solve((self.P.T @ r).ravel()).reshape(-1, 3)
            return (np.einsum("nij,nj->ni", inverses, r) + self.P @ coarse) * self.free

        x, r = np.zeros_like(b), b
        direction = precondition(r)
        rho = np.vdot(r, direction)
        enough = _TOLERANCE**2 * float(rho)
        for _ in range(_ITERATIONS):
            if not rho > enough:
                break
            yield _NOW
            pushed = _times(K, direction) * self.free
            if not (curvature := np.vdot(direction, pushed)) > 0:
                return x, False
            x, r = x + rho / curvature * direction, r - rho / curvature * pushed
            z = precondition(r)
            rho, before = np.vdot(r, z), rho
            direction = z + rho / before * direction
        return x, True


def _within(coarse: MixedState, state: MixedState) -> MixedState:
    """Beyond the invariants that the coarse mesh reached, the law is continued linearly.

    A new quadrature point in a kinked cell may lie far up an exponential, which one step would
    not come down from.
    """
    low, high = (end(coarse.invariants, axis=1, keepdims=True) for end in (np.min, np.max))
    return MixedState(state.u, state.invariants.clip(low, high))


def _times(K: sparse.bsr_array, u: Floats) -> Floats:
    return (K @ u.ravel().astype(K.dtype)).reshape(-1, 3)
