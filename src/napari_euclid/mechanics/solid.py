"""A meshed body of one law: its nodal forces and their derivatives."""

from functools import cached_property

import numpy as np
from scipy import sparse

from napari_euclid._arrays import Floats, Ints
from napari_euclid.mechanics import material
from napari_euclid.mechanics.assembly import Assembly
from napari_euclid.mechanics.deformation import Deformation, cofactor
from napari_euclid.mechanics.kinematics import determinant
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.mesh import Mesh

_E = np.eye(3)
_PERMUTATION = np.cross(_E[:, None], _E[None, :])


class Solid:
    """Displacements and forces are (N, 3). In a matrix, node a's component i is row 3 a + i."""

    def __init__(
        self,
        mesh: Mesh,
        law: Law,
        frames: Floats | None = None,
        assembly: Assembly | None = None,
        factors: Floats | None = None,
    ) -> None:
        """At `mesh.quadrature`, `frames` (P, 3, 3) has the rows f, s, n, and `factors`
        (parameters, P) multiply the law's parameters."""
        self.mesh, self.law, self.factors = mesh, law, factors
        self.weights = mesh.volumes.ravel()
        frames = np.broadcast_to(_E if frames is None else frames, (len(self.weights), 3, 3))
        self.frames = np.ascontiguousarray(np.moveaxis(frames, 0, -1))
        if assembly is not None:
            self.assembly = assembly

    @cached_property
    def assembly(self) -> Assembly:
        return Assembly(self.mesh)

    @cached_property
    def gradient(self) -> sparse.csr_array:
        """(3 P, N): takes a nodal field to its gradient, direction by direction."""
        values = np.moveaxis(self.mesh.gradients, -1, 0)
        nodes = np.broadcast_to(self.mesh.cells[:, None].astype(np.int32), values.shape)
        starts = np.arange(0, values.size + 1, values.shape[-1], dtype=np.int32)
        shape = (len(starts) - 1, len(self.mesh.nodes))
        return sparse.csr_array((values.ravel(), nodes.ravel(), starts), shape=shape)

    def displacement_gradient(self, u: Floats) -> Floats:
        """(3, 3, P)"""
        return np.ascontiguousarray((self.gradient @ u).T).reshape(3, 3, -1)

    def deformation(self, u: Floats) -> Deformation:
        F = self.displacement_gradient(u) + _E[..., None]
        strain = F.reshape(9, -1)
        if self.mesh.element.mean_volume:
            strain = np.vstack([strain, self._cell_mean(determinant(F))])
        return Deformation(self.law, strain, self.frames)

    def invariant_rates(self, at: Deformation, du: Floats) -> Floats:
        """(invariants, P): their change, to first order."""
        rate = self.displacement_gradient(du).reshape(9, -1)
        if self.mesh.element.mean_volume:
            rate = np.vstack([rate, self._cell_mean(np.sum(_cofactor(at.strain[:9]) * rate, 0))])
        return at.rates(rate)

    def smallest_volume(self, u: Floats) -> float:
        """The least det F."""
        return float(determinant(self.displacement_gradient(u) + _E[..., None]).min())

    def local(self, theta: Floats) -> Floats:
        """The parameters at each point, if they vary."""
        return theta if self.factors is None else theta[:, None] * self.factors

    def slopes(self, I: Floats, theta: Floats) -> Floats:
        """s = dpsi/dI (invariants, P)"""
        return material.slopes(self.law, I, self.local(theta))

    def slopes_by_invariants(self, I: Floats, theta: Floats) -> Floats:
        """H = ds/dI (invariants, invariants, P)"""
        return material.slopes_by_invariants(self.law, I, self.local(theta))

    def slopes_by_parameters(self, I: Floats, theta: Floats) -> Floats:
        """ds/dtheta (parameters, invariants, P)"""
        by_local = material.slopes_by_parameters(self.law, I, self.local(theta))
        return by_local if self.factors is None else by_local * self.factors[:, None]

    def forces(self, u: Floats, theta: Floats) -> Floats:
        """The internal forces: what must be applied at each node to hold it where it is."""
        at = self.deformation(u)
        return self.forces_of_slopes(at, self.slopes(at.invariants, theta))

    def forces_of_slopes(self, at: Deformation, s: Floats) -> Floats:
        """(N, 3). They are linear in s."""
        return self.nodal_forces(at.stress(s), at.strain)

    def forces_by_parameters(self, at: Deformation, theta: Floats) -> Floats:
        """(3 N, parameters)"""
        by_theta = self.slopes_by_parameters(at.invariants, theta)
        return np.column_stack([self.forces_of_slopes(at, s).ravel() for s in by_theta])

    def forces_of_points(self, stress: Floats, strain: Floats) -> sparse.csr_array:
        """(P, 3 N): the nodal forces that each quadrature point's stress makes on its own."""
        mesh = self.mesh

        def spread(P: Floats) -> Floats:
            return mesh.gradients @ (P * self.weights).T.reshape(*mesh.volumes.shape, 3, 3).mT

        forces = spread(stress[:9])
        if mesh.element.mean_volume:
            shares = mesh.volumes / mesh.volumes.sum(axis=1, keepdims=True)
            swelling = spread(_cofactor(strain[:9])).sum(axis=1, keepdims=True)
            forces += (stress[9].reshape(shares.shape) * shares)[..., None, None] * swelling
        shape = (len(self.weights), 3 * len(mesh.nodes))
        return sparse.csr_array((forces.ravel(), *self._point_pattern), shape=shape)

    @cached_property
    def _point_pattern(self) -> tuple[Ints, Ints]:
        rows = (3 * self.mesh.cells[:, None, :, None] + np.arange(3)).astype(np.int32)
        columns = np.broadcast_to(rows, self.mesh.gradients.shape).ravel()
        return columns, np.arange(0, len(columns) + 1, rows[0].size, dtype=np.int32)

    def nodal_forces(self, stress: Floats, strain: Floats) -> Floats:
        P = stress[:9]
        if self.mesh.element.mean_volume:
            P = P + self._cell_mean(stress[9]) * _cofactor(strain[:9])
        return self.gradient.T @ (P * self.weights).reshape(3, -1).T

    def stiffness(self, u: Floats, theta: Floats) -> sparse.bsr_array:
        """The tangent (3 N, 3 N). Its pattern, and the order of its entries, never change."""
        at = self.deformation(u)
        H = self.slopes_by_invariants(at.invariants, theta)
        return self.stiffness_of_slopes(at, self.slopes(at.invariants, theta), H)

    def stiffness_of_slopes(
        self,
        at: Deformation,
        s: Floats,
        H: Floats,
        tension: float = 0.0,
        dtype: type = float,
    ) -> sparse.bsr_array:
        """With H = ds/dI, and a further tension every way, as a share of each point's stress."""
        points = len(self.mesh.element.points)

        def cell_matrices(cells: slice) -> Floats:
            span = slice(cells.start * points, cells.stop * points)
            part = at.part(span)
            A = part.moduli(s[:, span], H[..., span])
            if tension:
                A[range(9), range(9)] += tension * np.abs(part.stress(s[:, span])).max(axis=0)
            A *= self.weights[span]
            if not self.mesh.element.mean_volume:
                return _contract(A, self.mesh.gradients[cells])
            pressure = part.stress(s[:, span])[9]
            return _mean_volume_matrices(A, pressure, part.strain[:9], self.mesh, cells)

        # An exponential may overflow far from equilibrium; `Factor` refuses such a tangent.
        with np.errstate(invalid="ignore", over="ignore"):
            return self.assembly.matrix(cell_matrices, dtype)

    def _cell_mean(self, values: Floats) -> Floats:
        volumes = self.mesh.volumes
        means = np.average(values.reshape(volumes.shape), axis=1, weights=volumes)
        return np.repeat(means, volumes.shape[1])


def _cofactor(F: Floats) -> Floats:
    """d(det F)/dF, for F (9, P)."""
    return cofactor(F.reshape(3, 3, -1)).reshape(9, -1)


def _contract(A: Floats, gradients: Floats) -> Floats:
    """K[e, a, b, i, k] = sum over q, J, L of dN[e, q, a, J] A[iJ, kL, e q] dN[e, q, b, L]."""
    (E, Q, n, _), gradients = gradients.shape, np.ascontiguousarray(gradients)
    moduli = A.reshape(3, 3, 3, 3, E, Q).transpose(4, 5, 1, 3, 0, 2).reshape(E, Q, 3, 3, 9)
    right = (gradients[:, :, None] @ np.ascontiguousarray(moduli)).reshape(E, 3 * Q, n * 9)
    return (gradients.swapaxes(1, 2).reshape(E, n, 3 * Q) @ right).reshape(E, n, n, 3, 3)


def _mean_volume_matrices(
    A: Floats, pressure: Floats, F: Floats, mesh: Mesh, cells: slice
) -> Floats:
    """The chain rule through the cell's mean J, for weighted moduli A (10, 10, P)."""
    gradients, volumes = mesh.gradients[cells], mesh.volumes[cells]
    shape = volumes.shape
    share = volumes / volumes.sum(axis=1, keepdims=True)
    mean_pressure = (pressure.reshape(shape) * share).sum(axis=1, keepdims=True)
    curvature = np.einsum(
        "ikm,JLN,mNp->iJkLp", _PERMUTATION, _PERMUTATION, F.reshape(3, 3, -1), optimize=True
    )
    K = _contract(
        A[:9, :9] + curvature.reshape(9, 9, -1) * (mean_pressure * volumes).ravel(), gradients
    )

    def nodal(stress: Floats) -> Floats:
        return np.einsum("iJeq,eqaJ->eai", stress.reshape(3, 3, *shape), gradients)

    dJ = nodal(_cofactor(F) * share.ravel())
    half = nodal(A[9, :9]) + A[9, 9].reshape(shape).sum(axis=1)[:, None, None] * dJ / 2
    return K + np.einsum("eai,ebk->eabik", half, dJ) + np.einsum("eai,ebk->eabik", dJ, half)
