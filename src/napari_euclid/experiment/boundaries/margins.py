"""Margins round the grips, where equilibrium is not trusted.

The cells of a margin are taken out. The surface that this lays bare is held, and the force across
it is the grip's, since nothing else acts on the piece between them.

A rake's margins are about one cell wide, too narrow to cut out smoothly. Their cells stay, but
nothing is compared with the data there. Each tine moves and deforms as it likes, so it stands for
whatever really happens in its margin. So does a grip whose own travel was measured, or
whose margin the data cannot bound.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from napari_euclid._arrays import Flags, Floats, Ints
from napari_euclid._messages import InputError
from napari_euclid.experiment.record import Boundary
from napari_euclid.mechanics.location import locate
from napari_euclid.mechanics.mesh import Mesh

_CLOSE = 0.6  # of a margin
_SAMPLES = 5000


@dataclass(frozen=True)
class Domain:
    mesh: Mesh  # the trusted cells, on all of the nodes
    trusted: Flags  # of the whole mesh's cells
    boundaries: tuple[Boundary, ...]
    # Of the trusted cells: those close to a grip, which are kept only to hold two margins apart.
    doubtful: Flags
    compared: Flags  # of the whole mesh's cells: those in no margin


def trusted_domain(mesh: Mesh, boundaries: tuple[Boundary, ...]) -> Domain:
    margins = boundaries if any(boundary.margin for boundary in boundaries) else ()
    touches = [np.asarray(np.isin(mesh.cells, b.nodes).any(axis=1)) for b in margins]
    distances = [_distance(mesh, *pair) for pair in zip(margins, touches, strict=True)]
    owner = _margin_owners(mesh, margins, touches, distances)
    close, compared = np.zeros(len(owner), dtype=bool), owner < 0
    for grip, distance in zip(margins, distances, strict=True):
        if is_cut_out(grip):
            close |= distance < _CLOSE * grip.margin
        else:
            compared &= distance >= grip.margin
    trusted = owner < 0
    if trusted.sum() < 0.05 * len(trusted):
        raise InputError("The margins round the grips leave no specimen to fit: make them smaller.")
    used = np.zeros(len(mesh.nodes), dtype=bool)
    used[mesh.cells[trusted]] = True
    moved = []
    for k, boundary in enumerate(boundaries):
        patches = list(boundary.patches)
        if (owner == k).any():
            patches = _joined([*patches, *_pieces(mesh, owner == k)])
            boundary = replace(boundary, holds=(True, True, True))
        patches = [patch[used[patch]] for patch in patches if used[patch].any()]
        if patches:
            moved.append(replace(boundary, patches=tuple(patches)))
    return Domain(
        replace(mesh, cells=mesh.cells[trusted]), trusted, tuple(moved), close[trusted], compared
    )


def is_cut_out(grip: Boundary) -> bool:
    return grip.margin > 0 and len(grip.patches) == 1 and not grip.whole


def lost_to_margins(mesh: Mesh, boundaries: tuple[Boundary, ...], points: Floats) -> list[str]:
    """In words, how many of the points (M, 3) the margins leave out."""
    if not (widest := max((boundary.margin for boundary in boundaries), default=0)):
        return []
    try:
        compared = trusted_domain(mesh, boundaries).compared
    except InputError:  # the fit refuses the same
        return []
    cells = locate(mesh, np.random.default_rng(0).permutation(points)[:_SAMPLES], 0.05)[0]
    lost = ~compared[cells[cells >= 0]]
    words = f"of the points, in the grips' margins of up to {widest:.2g} mm"
    return [f"{100 * lost.mean():.2g} % {words}"] if lost.any() else []


def _distance(mesh: Mesh, boundary: Boundary, touching: Flags) -> Floats:
    """(E,): from each cell's centre. A cell on a grip is in its margin, however large."""
    distance = KDTree(mesh.nodes[boundary.nodes]).query(mesh.centres)[0]
    return np.where(touching, np.minimum(distance, 0.99 * (boundary.margin or np.inf)), distance)


def _margin_owners(
    mesh: Mesh, boundaries: tuple[Boundary, ...], touches: list[Flags], distances: list[Floats]
) -> Ints:
    """(E,): the boundary in whose margin each cell lies, or -1."""
    owner = np.full(len(mesh.cells), -1)
    if not distances:
        return owner
    for k, grip in enumerate(boundaries):
        near = distances[k] < grip.margin * is_cut_out(grip)
        reach = (1 - grip.neck) / (1 + grip.neck)
        # Where two margins met, force could pass from one grip to the other unseen.
        for j, other in enumerate(boundaries):
            if j != k and (other.margin or _feeds(other, grip) or other.load_cell):
                near &= (distances[k] < reach * distances[j]) & ~touches[j]
        if near.any():
            claimed = np.isin(mesh.cells, mesh.cells[owner >= 0]).any(axis=1)
            owner[near & ~claimed] = k
            # A tooth of the cut, held at every vertex, would be crushed by the least error there.
            teeth = np.isin(mesh.cells[:, : mesh.element.vertices], mesh.cells[owner == k])
            owner[teeth.all(axis=1) & ~claimed] = k
    return _without_islands(mesh, owner, touches)


def _feeds(other: Boundary, grip: Boundary) -> bool:
    """Whether a boundary is a clamp, or can push along a grip's load cell."""
    cell = grip.load_cell
    return all(other.holds) or bool(cell and np.any(np.abs(cell.direction) * other.holds > 1e-9))


def _without_islands(mesh: Mesh, owner: Ints, touches: list[Flags]) -> Ints:
    """Scraps that hang on one margin alone, as in the corner behind a clamp, join it."""
    cells = np.flatnonzero(owner < 0)
    labels = connected(mesh.cells[cells], len(mesh.nodes))
    margin_of = np.full(len(mesh.nodes), -1)
    margin_of[mesh.cells[owner >= 0]] = owner[owner >= 0, None]
    for label in np.unique(labels):
        island = cells[labels == label]
        neighbours = set(margin_of[mesh.cells[island]].ravel()) - {-1}
        holders = {k for k, touched in enumerate(touches) if touched[island].any()}
        if len(neighbours) == 1 and holders <= neighbours and len(island) < len(cells) / 2:
            owner[island] = neighbours.pop()
    return owner


def connected(groups: Ints | list[Ints], count: int) -> Ints:
    """A label for each group of nodes; groups that share a node share the label."""
    rows = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
    entries = (np.ones(len(rows)), (rows, np.concatenate(list(groups) or [rows])))
    incidence = sparse.csr_array(entries, shape=(len(groups), count))
    graph = sparse.block_array([[None, incidence], [incidence.T, None]])
    return connected_components(graph, directed=False)[1][: len(groups)]


def _pieces(mesh: Mesh, cells: Flags) -> list[Ints]:
    labels = connected(mesh.cells[cells], len(mesh.nodes))
    return [np.unique(mesh.cells[cells][labels == label]) for label in np.unique(labels)]


def _joined(patches: list[Ints]) -> list[Ints]:
    labels = connected(patches, max(int(patch.max()) for patch in patches) + 1)
    return [
        np.unique(
            np.concatenate([p for p, own in zip(patches, labels, strict=True) if own == label])
        )
        for label in np.unique(labels)
    ]
