"""Finding the cell that holds a point."""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from napari_euclid._arrays import Floats, Ints
from napari_euclid.mechanics.mesh import Mesh

_INSIDE = 1e-9
_NEAREST = 8
_CELLS_AT_ONCE = 2000
_BATCH = 50_000


def locate(mesh: Mesh, points: Floats, reach: float = 1e-6) -> tuple[Ints, Floats]:
    """The cells (M,) and local coordinates (M, dim) of points (M, 3).

    A point farther outside than `reach`, as a share of a cell's height, gets the cell -1.
    """
    finder = _Finder(mesh)
    cells, xi = np.full(len(points), -1), np.zeros((len(points), mesh.dim))
    finite = np.flatnonzero(np.isfinite(points).all(axis=1))
    for start in range(0, len(finite), _BATCH):
        batch = finite[start : start + _BATCH]
        cells[batch], xi[batch] = finder.find(points[batch, : mesh.dim], reach)
    return cells, xi


class _Finder:
    def __init__(self, mesh: Mesh) -> None:
        self.element = element = mesh.element
        self.corners = mesh.nodes[mesh.cells][..., : mesh.dim]
        self.centres = mesh.centres[:, : mesh.dim]
        jacobians = mesh.jacobians(element.centre[None])[:, 0]
        self.inverses = np.linalg.inv(jacobians)
        offsets = self.corners - self.centres[:, None]
        self.radii = np.linalg.norm(offsets, axis=-1).max(axis=1)
        # How far each cell departs from its affine map, in local coordinates.
        affine = offsets @ self.inverses.swapaxes(1, 2) + element.centre
        self.bend = np.abs(affine - element.nodes).sum(axis=-1).max(axis=-1)
        self.tree = KDTree(self.centres)

    def find(self, points: Floats, reach: float) -> tuple[Ints, Floats]:
        cells, xi = np.full(len(points), -1), np.zeros_like(points)
        best = np.full(len(points), max(reach, _INSIDE))

        def consider(rows: Ints, candidates: Ints) -> None:
            local = self._invert(candidates, points[rows], best[rows])
            outside = self.element.outside(local)
            # Of several candidates for one point, the best is assigned last.
            better = np.flatnonzero(outside < best[rows])
            better = better[np.argsort(-outside[better], kind="stable")]
            rows = rows[better]
            cells[rows], xi[rows], best[rows] = candidates[better], local[better], outside[better]

        radii = self.radii * (1.01 + 4 * reach)
        _, near = self.tree.query(points, k=_NEAREST, distance_upper_bound=radii.max())
        for column in near.T:
            rows = np.flatnonzero((column < len(radii)) & (best >= _INSIDE))
            consider(rows, column[rows])

        # Among flat or graded cells the holder may be far down the list: ask each cell instead.
        rest = np.flatnonzero((near[:, 0] < len(radii)) & (best >= _INSIDE))
        tree = KDTree(points[rest])
        for first in range(0, len(radii) if len(rest) else 0, _CELLS_AT_ONCE):
            some = slice(first, first + _CELLS_AT_ONCE)
            found = tree.query_ball_point(self.centres[some], radii[some])
            rows = rest[np.fromiter(chain.from_iterable(found), dtype=int)]
            consider(rows, first + np.repeat(np.arange(len(found)), [len(each) for each in found]))
        return cells, xi

    def _invert(self, cells: Ints, points: Floats, best: Floats) -> Floats:
        """Local coordinates: affine, then by Newton's method where a curved cell has a chance."""
        element = self.element
        xi = np.einsum("mij,mj->mi", self.inverses[cells], points - self.centres[cells])
        xi += element.centre
        bend = self.bend[cells]
        rows = np.flatnonzero(
            (bend > 1e-10) & (element.outside(xi) < np.minimum(best, 0.5) + 2 * bend)
        )
        guess = xi.copy()
        for _ in range(12):
            if not len(rows):
                break
            corners = self.corners[cells[rows]]
            gap = points[rows] - np.einsum("mn,mnd->md", element.shape(xi[rows]), corners)
            jacobians = corners.swapaxes(1, 2) @ element.gradient(xi[rows])
            jacobians[np.linalg.det(jacobians) == 0] = np.eye(element.dim)
            step = np.linalg.solve(jacobians, gap[..., None])[..., 0]
            xi[rows] += np.clip(step, -0.5, 0.5)
            rows = rows[np.abs(step).max(axis=1) > 1e-7]
        # Newton's method fails only well outside a cell.
        xi[rows] = np.where(element.outside(guess[rows])[:, None] > 0, guess[rows], -1.0)
        return xi
