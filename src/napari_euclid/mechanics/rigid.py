"""Rigid motions, and the few extra supports that stop those which nothing holds."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from napari_euclid._arrays import Flags, Floats
from napari_euclid.mechanics.mesh import Mesh


def rigid_motions(points: Floats) -> Floats:
    """(M, 3, 6): three shifts and three small turns, all of about unit size."""
    arms = points - points.mean(axis=0)
    arms = arms / max(np.abs(arms).max(), np.finfo(float).tiny)
    turns = np.cross(np.eye(3)[:, None], arms).transpose(1, 2, 0)
    return np.concatenate([np.broadcast_to(np.eye(3), turns.shape), turns], axis=-1)


def movable(mesh: Mesh) -> Flags:
    """(N, 3): the components that are unknowns at all. Plane strain has none along z."""
    used = np.zeros(len(mesh.nodes), dtype=bool)
    used[mesh.cells] = True
    return used[:, None] & (np.arange(3) < mesh.dim)


def pins(mesh: Mesh, held: Flags) -> Flags:
    """(N, 3): the fewest components to hold as well, so that no piece can move rigidly.

    The body as a whole is in balance, so no force arises at them.
    """
    links = (np.repeat(mesh.cells[:, 0], mesh.cells.shape[1]), mesh.cells.ravel())
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(len(mesh.nodes),) * 2)
    _, piece = connected_components(graph, directed=False)
    fixed, pinned = held | ~movable(mesh), np.zeros_like(held)
    for label in np.unique(piece[mesh.cells[:, 0]]):
        nodes = np.flatnonzero(piece == label)
        motions = rigid_motions(mesh.nodes[nodes])
        resisted = motions[fixed[nodes]]
        sizes, modes = np.linalg.eigh(resisted.T @ resisted)
        loose = motions.reshape(-1, 6) @ modes[:, sizes <= 1e-10 * max(sizes[-1], 1)]
        if loose.size:
            best = linalg.qr(loose.T, mode="r", pivoting=True)[1][: loose.shape[1]]
            pinned[nodes[best // 3], best % 3] = True
    return pinned
