"""Where the matter at each voxel came from: a motion, inverted on an image's grid.

An image of the shape (z, y, x) or (y, x) has origins (*shape, dim), in x, y, z order.
"""

from collections.abc import Callable

import numba
import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError
from napari_euclid._threads import Pool, thread_count
from napari_euclid.mechanics.mesh import Mesh

Displacement = Callable[[Floats], Floats]  # of points (M, dim)

_REACH = 3.0  # voxels beyond the surface, for the edge's profile and its slope
_TOLERANCE = 1e-4  # voxels


def voxel_centres(shape: tuple[int, ...]) -> Floats:
    """(*shape, dim) in voxels."""
    return np.moveaxis(np.indices(shape, dtype=np.float32)[::-1], 0, -1)


def origins_by_formula(u: Displacement, shape: tuple[int, ...], voxel: Floats) -> Floats:
    """X such that X + u(X) is the voxel's centre. The gradient of u must stay under one."""
    places = voxel_centres(shape).reshape(-1, len(shape)) * voxel
    origins, rows = places.copy(), np.arange(len(places))
    for _ in range(200):
        gap = places[rows] - origins[rows] - u(origins[rows])
        origins[rows] += gap
        rows = rows[np.abs(gap / voxel).max(axis=1) > _TOLERANCE]
        if not len(rows):
            return origins.reshape(*shape, -1)
    raise InputError("The displacement changes too steeply within the view to be inverted.")


def origins_in_mesh(moved: Mesh, material: Floats, shape: tuple[int, ...]) -> Floats:
    """The nodal values `material` (N, dim) at each voxel; NaN far from the mesh.

    The nodes of `moved` are in voxels. Just outside it, the nearest cell is continued.
    """
    element, dim = moved.element, moved.dim
    # Each cell as a polynomial of its local coordinates: its place, and then its values.
    vandermonde = (element.nodes[:, None] ** element.powers).prod(axis=-1)
    nodes = moved.nodes[moved.cells][..., :dim]
    terms = np.linalg.solve(vandermonde, np.concatenate([nodes, material[moved.cells]], axis=-1))
    inverses = np.linalg.inv(moved.jacobians(element.centre[None])[:, 0])
    simplex = element.vertices == dim + 1
    tops = np.ones((1, dim)) if simplex else np.eye(dim)
    # A point is inside where faces @ xi <= limits.
    faces, limits = np.vstack([-np.eye(dim), tops]), np.r_[np.zeros(dim), np.ones(len(tops))]
    heights = 1 / np.linalg.norm(faces @ inverses, axis=-1)
    centres = moved.centres[:, :dim].copy()
    affine = (nodes - centres[:, None]) @ inverses.swapaxes(1, 2) + element.centre
    bends = (np.abs((affine - element.nodes) @ faces.T) * heights[:, None]).max(axis=(1, 2))
    cells = (terms, centres, inverses, heights, 1.5 * bends)
    local = (np.ascontiguousarray(element.powers), element.centre, faces, limits)
    counts = np.array(shape[::-1])
    origins = np.full((counts.prod(), dim), np.nan, dtype=np.float32)
    outside = np.full(len(origins), _REACH, dtype=np.float32)

    def fill(first: Floats, last: Floats) -> None:
        for reach in (0.0, _REACH):  # the first pass spares the second all that is inside
            pad = reach + bends[:, None]
            low = np.ceil(nodes.min(axis=1) - pad).clip(first, last).astype(np.int64)
            high = np.floor(nodes.max(axis=1) + pad + 1).clip(first, last).astype(np.int64)
            _fill(origins, outside, counts, low, high - low, reach, *cells, *local)

    # Each thread has a band of rows to itself.
    edges = np.linspace(0, counts[1], thread_count() + 1).round()[:, None]
    firsts, lasts = (np.where(np.arange(dim) == 1, edges, end) for end in (0, counts))
    with Pool(thread_count()) as pool:
        list(pool.map(fill, firsts[:-1], lasts[1:]))
    return origins.reshape(*shape, dim)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _fill(  # type: ignore[no-untyped-def]
    origins, outside, counts, low, spans, reach,
    terms, centres, inverses, heights, bends,
    powers, middle, faces, limits,
):  # fmt: skip
    """Each cell claims the voxels of its box to which it is nearer than any cell before it."""
    dim = len(counts)
    x, xi, value, table = np.empty(dim), np.empty(dim), np.empty(2 * dim), np.ones((dim, 3))
    for cell in range(len(terms)):
        for number in range(spans[cell].prod()):
            rest, voxel, stride = number, 0, 1
            for i in range(dim):
                index = low[cell, i] + rest % spans[cell, i]
                x[i], voxel = index, voxel + stride * index
                rest, stride = rest // spans[cell, i], stride * counts[i]
            if outside[voxel] <= 0:
                continue
            for i in range(dim):
                xi[i], value[i] = middle[i], centres[cell, i]
            # The chord method: the Jacobian at the centre serves throughout.
            for step in range(60):
                for i in range(dim):
                    for j in range(dim):
                        xi[i] += (0.6 if step > 8 else 1) * inverses[cell, i, j] * (x[j] - value[j])
                    table[i, 1], table[i, 2] = xi[i], xi[i] ** 2
                distance, gap = -np.inf, 0.0
                for face in range(len(faces)):
                    beyond = -limits[face]
                    for i in range(dim):
                        beyond += faces[face, i] * xi[i]
                    distance = max(distance, beyond * heights[cell, face])
                if distance > min(reach, outside[voxel]) + bends[cell]:
                    break
                value[:] = 0
                for k in range(len(powers)):
                    monomial = 1.0
                    for i in range(dim):
                        monomial *= table[i, powers[k, i]]
                    for i in range(2 * dim):
                        value[i] += monomial * terms[cell, k, i]
                for i in range(dim):
                    gap = max(gap, abs(x[i] - value[i]))
                if gap < _TOLERANCE:
                    if distance < outside[voxel]:
                        outside[voxel] = distance
                        for i in range(dim):
                            origins[voxel, i] = value[dim + i]
                    break
