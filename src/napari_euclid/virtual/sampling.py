"""Where a DVC measures, and the matrix that takes nodal displacements to its readings."""

from itertools import product

import numpy as np
from scipy import sparse

from napari_euclid._arrays import Flags, Floats
from napari_euclid._messages import InputError
from napari_euclid.mechanics.location import locate
from napari_euclid.mechanics.mesh import Mesh

_MAX_POINTS = 5_000_000


def seen_at(mesh: Mesh, points: Floats, reach: float = 1e-6) -> tuple[Flags, sparse.csr_array]:
    """Which of the (M, 3) points lie in the mesh, and the matrix (those, N) of their values."""
    cells, xi = locate(mesh, points, reach)
    inside = cells >= 0
    return inside, mesh.interpolation(cells[inside], xi[inside])


def grid_points(mesh: Mesh, spacing: float) -> Floats:
    """(M, 3): a grid along the image's axes, centred on the mesh and clear of its bounds."""
    low, high = mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)
    counts = np.maximum(np.floor((high - low) / spacing + 1e-6), 1)
    if counts.prod() > _MAX_POINTS:
        raise InputError(f"The DVC grid would have over {_MAX_POINTS:,} points; widen its spacing.")
    ticks = [(np.arange(n) - (n - 1) / 2) * spacing for n in counts]
    offsets = np.stack(np.meshgrid(*ticks[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    return ((low + high) / 2 + offsets).round(6)


def observation(
    mesh: Mesh, points: Floats, subset: float | None
) -> tuple[Floats, sparse.csr_array]:
    """The points that can be measured (M, 3), and the matrix (M, N) of their readings."""
    inside, matrix = seen_at(mesh, points)
    points = points[inside]
    if subset:
        half = subset / 2 * (np.arange(3) < mesh.dim)
        for corner in product((-1, 1), repeat=3):
            points = points[locate(mesh, points + half * corner)[0] >= 0]
        matrix = sparse.csr_array((len(points), len(mesh.nodes)))
        whole = np.ones(len(points), dtype=bool)
        for rule in product(np.transpose(np.polynomial.legendre.leggauss(3)), repeat=3):
            place, weights = np.transpose(rule)
            cells, xi = locate(mesh, points + half * place)
            whole &= cells >= 0
            matrix += weights.prod() / 8 * mesh.interpolation(cells, xi)
        points, matrix = points[whole], matrix[whole]
    if len(points) < 10:
        raise InputError(
            "Hardly a DVC point lies in the specimen; use a finer grid, or subsets that are"
            " narrower than the specimen is thick."
        )
    return points, matrix
