"""What the forces reveal about a test that went wrong."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError, Notice
from napari_euclid.experiment.displacements.face import mean_strain
from napari_euclid.experiment.forces.readings import Readings
from napari_euclid.experiment.record import Boundary, Snapshot

_TOLERATED = 0.05  # share of the peak force by which readings may disagree
_ONE_AXIS = 0.9  # the cosine above which two load cells lie along one axis


def force_notices(
    method: str,
    readings: Readings,
    boundaries: Sequence[Boundary],
    snapshots: Sequence[Snapshot],
    face: Floats | None = None,
) -> list[Notice]:
    """A shared column, relaxation, preload, opposing cells that disagree, a changed state."""
    if not (peak := _peak(snapshots)):
        return []
    return [
        *_shared_column(readings, boundaries),
        *_relaxation(readings, peak),
        *_preload(method, readings, peak),
        *_opposing_cells(boundaries, snapshots, peak),
        *_repeated_states(boundaries, snapshots, peak, face),
    ]


def check_balance(boundaries: Sequence[Boundary], snapshots: Sequence[Snapshot]) -> None:
    """Refuse a load that nothing holds against, as when only grips with a load cell are named."""
    peak = _peak(snapshots)
    for boundary in boundaries:
        if (cell := boundary.load_cell) is None:
            continue
        held = np.zeros(3, dtype=bool)
        for other in boundaries:
            held |= np.array(other.holds) & (other is not boundary)
        force = max(abs(snapshot.forces[cell.column]) for snapshot in snapshots)
        if not np.any(cell.direction[held]) and force > 0.2 * peak:
            raise InputError(
                f"The boundary '{boundary.name}' carries a force, but no other boundary holds the"
                " specimen against it; add the opposite grip, even if it has no load cell."
            )


def _peak(snapshots: Sequence[Snapshot]) -> float:
    return max((abs(force) for s in snapshots for force in s.forces.values()), default=0.0)


def _shared_column(readings: Readings, boundaries: Sequence[Boundary]) -> Iterator[Notice]:
    """One reading serves the two ends of an axis. Other grips carry forces of their own."""
    read = next(iter(readings.snapshots.values()))
    cells = [
        (b.name, read[cell.column].column or cell.column.strip().lower(), cell.direction)
        for b in boundaries
        if (cell := b.load_cell)
    ]
    for (one, column, first), (other, same, second) in combinations(cells, 2):
        if column != same or (cosine := first @ second) < -_ONE_AXIS:
            continue
        cure = "Give each its own column"
        if readings.spare:
            cure += f" (no grip names {', '.join(map(repr, readings.spare[:4]))})"
        cure += ", or take the load cell off the one that has none."
        if cosine > _ONE_AXIS:
            cure = "If one load cell reads both, make them one boundary with two patches."
        yield Notice(
            "column-shared",
            f"The boundaries '{one}' and '{other}' name the same column, '{column}', so each is"
            f" taken to carry the whole reading, yet they do not pull against each other. {cure}",
        )
        return


def _relaxation(readings: Readings, peak: float) -> Iterator[Notice]:
    for index, (number, cells) in enumerate(readings.snapshots.items()):
        shares = {c: abs(r.change) / max(abs(r.force), 0.1 * peak, 1e-30) for c, r in cells.items()}
        cell = max(shares, key=shares.__getitem__)
        if shares[cell] > 0.02:
            yield Notice(
                "force-relaxing",
                f"In snapshot {number}, '{cell}' changes by {100 * shares[cell]:.0f} % within its"
                " window, so the tissue was still relaxing or the rig moving; choose a window in"
                " which the force is steady.",
                index,
            )


def _preload(method: str, readings: Readings, peak: float) -> Iterator[Notice]:
    preload = max((abs(r.force) for r in readings.reference.values()), default=0.0)
    if preload > 0:
        consequence = (
            "the residual method takes it as unloaded, which biases every parameter; use the"
            " noise-aware method"
            if method == "residual"
            else "the unloaded shape is recovered together with the parameters"
        )
        message = f"The reference scan was taken under a load of {preload:.3g} N; {consequence}."
        yield Notice("preloaded-reference", message)
        return
    loads = list(readings.snapshots.values())
    tares = {cell: max((cells[cell].tare for cells in loads), key=abs) for cell in loads[0]}
    if large := [f"{t:.3g} N from '{cell}'" for cell, t in tares.items() if abs(t) > 0.005 * peak]:
        yield Notice(
            "tare-may-hide-preload",
            f"The tare took {' and '.join(large)}, and the reference scan counts as unloaded; if"
            " the specimen was already taut then, tare while it is slack and give the load under"
            " [reference].",
        )


def _opposing_cells(
    boundaries: Sequence[Boundary], snapshots: Sequence[Snapshot], peak: float
) -> Iterator[Notice]:
    cells = [boundary.load_cell for boundary in boundaries if boundary.load_cell]
    for one, other in combinations(cells, 2):
        on_axis = sum(abs(cell.direction @ one.direction) > 0.99 for cell in cells)
        if one.column == other.column or one.direction @ other.direction > -0.99 or on_axis > 2:
            continue
        gaps = [_excess(s, one.column, s, other.column) for s in snapshots]
        index = int(np.argmax(gaps))
        if gaps[index] > _TOLERATED * peak:
            worst = snapshots[index]
            yield Notice(
                "opposing-cells",
                f"The opposing load cells '{one.column}' and '{other.column}' read"
                f" {worst.forces[one.column]:.3g} and {worst.forces[other.column]:.3g} N in"
                f" snapshot {worst.number}; check their signs, gains and tares, and whether"
                " another grip takes up the difference.",
                index,
            )


def _repeated_states(
    boundaries: Sequence[Boundary], snapshots: Sequence[Snapshot], peak: float, face: Floats | None
) -> Iterator[Notice]:
    strains = [mean_strain(snapshot.displacements.valid, face) for snapshot in snapshots]
    directions = [b.load_cell.direction for b in boundaries if b.load_cell]
    # Equal forces mean an equal state only if every pair of grips has a load cell.
    all_read = np.linalg.matrix_rank(directions, 0.1) >= sum(not b.cut for b in boundaries) // 2
    for (i, first), (j, second) in combinations(enumerate(snapshots), 2):
        strain = max(np.linalg.norm(strains[i]), np.linalg.norm(strains[j]))
        force = _peak([first, second])
        if strain < 0.005 or force <= 0.1 * peak:
            continue
        moved = np.linalg.norm(strains[i] - strains[j]) / strain
        changed = max(abs(first.forces[c] - second.forces[c]) for c in first.forces) / force
        clearly = max(_excess(first, c, second, c) for c in first.forces) / force
        # In stiffening tissue the force grows several times as fast as the strain.
        if moved < 0.02 and clearly > _TOLERATED + 8 * moved:
            what = f"the same deformation, but forces that differ by {100 * changed:.0f} %"
        elif all_read and changed < 0.01 and moved > 0.1:
            what = f"the same forces, but deformations that differ by {100 * moved:.0f} %"
        else:
            continue
        yield Notice(
            "state-changed",
            f"Snapshots {first.number} and {second.number} have {what}. Check that each has its"
            " own scan and its own row or window. If so, the tissue has softened, crept or slipped:"
            " leave out the snapshots after it did.",
            j,
        )
        return


def _excess(first: Snapshot, one: str, second: Snapshot, other: str) -> float:
    """By how much two readings differ beyond their noise."""
    noise = np.hypot(first.force_noise.get(one, 0.0), second.force_noise.get(other, 0.0))
    return float(abs(first.forces[one] - second.forces[other]) - 3 * noise)
