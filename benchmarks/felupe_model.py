"""The paper's law on a mesh of linear tetrahedra, in FElupe, for the benchmarks to compare with.

It shares no mechanics with napari-euclid. FElupe (GPL) is only called, and only from here.
"""

import felupe as fem
import jax
import jax.numpy as jnp
import numpy as np

from napari_euclid.mechanics.linear import choose_solver

jax.config.update("jax_enable_x64", True)

NAMES = ("a", "b", "a_f", "b_f", "a_n", "b_n", "a_fs", "b_fs", "K")
LOAD_STEPS = (1, 2, 3, 4, 6, 8, 16)


def _energy(F, frame, theta):
    C, (f, s, n) = F.T @ F, frame
    a, b, a_f, b_f, a_n, b_n, a_fs, b_fs, K = theta
    squared = jnp.cross(C[0], C[1]) @ C[2]
    isochoric = squared ** (-1 / 3) * C
    terms = (
        (a, b, jnp.trace(isochoric) - 3),
        (a_f, b_f, jnp.maximum(f @ isochoric @ f - 1, 0) ** 2),
        (a_n, b_n, jnp.maximum(n @ isochoric @ n - 1, 0) ** 2),
        (a_fs, b_fs, (f @ isochoric @ s) ** 2),
    )
    volumetric = K / 4 * (squared - 1 - jnp.log(squared))
    return volumetric + sum(a / (2 * b) * (jnp.exp(b * x) - 1) for a, b, x in terms)


# FElupe keeps the cells on the last axis. The parameters are arguments, so one compilation serves.
_STRESS, _ELASTICITY = (
    jax.jit(jax.vmap(derivative(_energy), in_axes=(-1, 0, None), out_axes=-1))
    for derivative in (jax.grad, jax.hessian)
)


def sparse_solver(name="auto"):
    """FElupe's way to each of our solvers: its own default for SuperLU, or pypardiso's spsolve."""
    if choose_solver(name) == "superlu":
        return fem.solve.SuperLUSolver()
    import pypardiso

    return pypardiso.spsolve


class FelupeModel:
    """`frames` (E, 3, 3) has the rows f, s, n, and `held` (N, 3) the prescribed components."""

    def __init__(self, nodes, cells, frames, held, solver=None):
        region = fem.RegionTetra(fem.Mesh(nodes, cells, "tetra"))
        self.field = fem.FieldContainer([fem.Field(region, dim=3)])
        self.frames = jnp.asarray(frames)
        self.held, self.free = np.flatnonzero(held), np.flatnonzero(~held)
        self.solver = solver or sparse_solver()
        self.iterations = 0  # of Newton's method, in the attempts that converged

    def solve(self, theta, target, start=None, steps=1, tolerance=1e-8):
        """Displacements and nodal forces, each (N, 3), in `steps` equal load steps from `start`.

        `theta` is in the order of NAMES. Raises ValueError where Newton's method fails.
        """
        start = np.zeros_like(target) if start is None else start
        self.field[0].values = start.copy()

        def at(derivative, x):
            return np.array(derivative(x[0][:, :, 0], self.frames, np.asarray(theta)))[..., None, :]

        material = fem.Material(lambda x: [at(_STRESS, x), x[-1]], lambda x: [at(_ELASTICITY, x)])
        solid = fem.SolidBody(material, self.field)
        iterations = 0
        for step in range(1, steps + 1):
            result = fem.newtonraphson(
                items=[solid],
                dof1=self.free,
                dof0=self.held,
                ext0=(start + step / steps * (target - start)).ravel()[self.held],
                solver=self._solve,
                tol=tolerance,
                maxiter=25,
                verbose=0,
            )
            iterations += result.iterations
        self.iterations += iterations
        return self.field[0].values.copy(), np.reshape(result.fun, (-1, 3))

    def solve_in_fewest_steps(self, theta, target, start=None):
        """As `solve`, and the number of load steps that it took."""
        for steps in LOAD_STEPS:
            try:
                return *self.solve(theta, target, start, steps), steps
            except ValueError:
                continue
        raise ValueError(f"FElupe found no equilibrium in {LOAD_STEPS[-1]} load steps")

    def _solve(self, matrix, right):
        if not (np.isfinite(matrix.data).all() and np.isfinite(right).all()):
            raise ValueError("the tangent is not finite")  # PARDISO would crash the process
        return self.solver(matrix, right)
