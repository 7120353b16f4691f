"""Pulling a specimen: where its grips go, its equilibrium there, and what the load cells read."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_euclid._arrays import Flags, Floats, Ints
from napari_euclid._files import replacing
from napari_euclid._messages import Job, Progress, relabelled
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.newton import Newton
from napari_euclid.mechanics.solid import Solid
from napari_euclid.study.experiment import Boundary, Experiment

_BALANCE = 1e-6  # the force on a free node, as a share of the largest reaction


@dataclass(frozen=True)
class State:
    displacement: Floats  # (N, 3) from the unloaded shape
    forces: dict[str, float]  # by load-cell column


def stretched(specimen: Experiment, stretch: Sequence[float], still: Floats) -> Floats:
    """(N, 3): each patch moves rigidly, as its centre would in an even stretch about `still`.

    The stretches and the fixed point are in the rig's axes.
    """
    nodes = specimen.mesh.nodes @ specimen.rig.T
    strain, target = np.r_[np.array(stretch) - 1, 0], np.zeros_like(nodes)
    for boundary in reversed(specimen.boundaries):
        for patch in boundary.patches:
            centre = (nodes[patch].min(axis=0) + nodes[patch].max(axis=0)) / 2
            # A cut is no rigid grip: the specimen goes on beyond it.
            move = strain * ((nodes[patch] if boundary.cut else centre) - still)
            target[patch] = np.where(boundary.holds, move, target[patch])
    return target @ specimen.rig


def equilibria(
    specimen: Experiment,
    law: Law,
    theta: Floats,
    targets: Sequence[Floats],
    cache: Path | None = None,
    solver: str = "auto",
) -> Job[list[State]]:
    """The state for each (N, 3) target of the held components, all in the image frame.

    States are kept in the folder `cache`, under a digest of all that they depend on.
    """
    axes = specimen.rig
    mesh = replace(specimen.mesh, nodes=specimen.mesh.nodes @ axes.T)
    frames = specimen.fibres(*mesh.quadrature) @ axes.T if specimen.fibres else None
    solid, owner = Solid(mesh, law, frames), _owners(specimen.boundaries, len(mesh.nodes))
    newton = Newton(solid, owner >= 0, solver)
    problem = hashlib.sha256(repr((law.name, law.options)).encode())
    for array in (mesh.nodes, mesh.cells, solid.frames, owner, theta):
        problem.update(array.tobytes())

    known, states = [np.zeros_like(mesh.nodes)], []
    for done, in_image in enumerate(targets):
        target = in_image @ axes.T
        progress = Progress("Solving for equilibrium", done, len(targets))
        yield progress
        kept = cache and cache / hashlib.sha256(problem.digest() + target.tobytes()).hexdigest()
        u = _kept(kept)
        if not target.any():
            u = target
        # The digest knows a law only by its name, and a user's law may have been rewritten.
        elif u is None or not _balanced(solid.forces(u, theta), newton.held):
            start = min(known, key=lambda near: float(np.abs(near - target)[newton.held].sum()))
            u = yield from _told_as(progress, newton.solve(theta, target, start))
            _keep(kept, u)
        known.append(u)
        nodal, readings = solid.forces(u, theta), {}
        for number, boundary in enumerate(specimen.boundaries):
            if (cell := boundary.load_cell) and cell.column not in readings:
                readings[cell.column] = float((nodal * (owner == number)).sum(0) @ cell.direction)
        states.append(State(u @ axes, readings))
    return states


def _owners(boundaries: Sequence[Boundary], count: int) -> Ints:
    """(N, 3): the first boundary that holds each component, or -1."""
    owner = np.full((count, 3), -1)
    for number, boundary in reversed(list(enumerate(boundaries))):
        owner[np.ix_(boundary.nodes, np.flatnonzero(boundary.holds))] = number
    return owner


def _told_as(progress: Progress, job: Job[Floats]) -> Job[Floats]:
    return relabelled(job, lambda _: progress)


def _balanced(nodal: Floats, held: Flags) -> bool:
    return bool(np.abs(nodal[~held]).max(initial=0) <= _BALANCE * np.abs(nodal).max())


def _kept(path: Path | None) -> Floats | None:
    try:
        return np.load(path) if path else None
    except (OSError, ValueError, EOFError):
        return None


def _keep(path: Path | None, u: Floats) -> None:
    if path:
        with replacing(path) as stream:
            np.save(stream, u)
