"""A law at many points: its energy and the derivatives that JAX takes of it.

A strain is the nine components of F, row by row, with the element's mean J as a tenth where
the element asks for it. Its stress is the energy's derivative by each of them.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid.mechanics.kinematics import invariants
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.precision import float64

# Points go through in batches of one size, so that one compilation serves every mesh.
BATCH = 2048

Kernel = Callable[[Law, Any, Any, Any], Any]


def strain_invariants(law: Law, strain: Any, frames: Any, theta: Any = None) -> Any:
    """(invariants, P)"""
    F = [[strain[3 * i + j] for j in range(3)] for i in range(3)]
    mean = strain[9] if len(strain) == 10 else None
    return jnp.stack(invariants(law.invariants, F, frames, law.fibre_angle, mean))


def energy(law: Law, strain: Any, frames: Any, theta: Any) -> Any:
    """(P,)"""
    return law.psi(list(strain_invariants(law, strain, frames)), theta)


def stress(law: Law, strain: Any, frames: Any, theta: Any) -> Any:
    """(strains, P)"""
    return jnp.stack(jax.grad(lambda e: energy(law, e, frames, theta).sum())(list(strain)))


def _along_strains(function: Callable[[Any], Any], strain: Any) -> Any:
    def slope(direction: Any) -> Any:
        everywhere = jnp.broadcast_to(direction[:, None], strain.shape)
        return jax.jvp(function, (strain,), (everywhere,))[1]

    return jax.lax.map(slope, jnp.eye(len(strain)))


def tangent(law: Law, strain: Any, frames: Any, theta: Any) -> Any:
    """(strains, strains, P)"""
    return _along_strains(lambda e: stress(law, e, frames, theta), strain)


def invariant_slopes(law: Law, strain: Any, frames: Any, theta: Any = None) -> Any:
    """(invariants, strains, P)"""
    return _along_strains(lambda e: strain_invariants(law, e, frames), strain).swapaxes(0, 1)


def energy_slopes(law: Law, values: Any, theta: Any) -> Any:
    """dpsi/dI (invariants, P), at invariants (invariants, P)."""
    return jnp.stack(jax.grad(lambda I: law.psi(I, theta).sum())(list(values)))


def slopes_at_points(law: Law, values: Any, frames: Any, theta: Any) -> Any:
    """`energy_slopes` as a kernel, with the invariants in the place of the strain."""
    return energy_slopes(law, values, theta)


def stress_by_parameters(law: Law, strain: Any, frames: Any, theta: Any) -> Any:
    """(parameters, strains, P)"""

    def slope(direction: Any) -> Any:
        return jax.jvp(partial(stress, law, strain, frames), (theta,), (direction,))[1]

    return jax.lax.map(slope, jnp.eye(len(theta)))


@cache
def _compiled(kernel: Kernel, law: Law) -> Callable[..., Any]:
    return jax.jit(partial(kernel, law))


@float64
def evaluate(kernel: Kernel, law: Law, strain: Floats, frames: Floats, theta: Floats) -> Floats:
    """One of the functions above, at strains (9 or 10, P) with frames (3, 3, P)."""
    count, compiled = strain.shape[-1], _compiled(kernel, law)

    def batch(values: Floats, start: int) -> Floats:
        part = values[..., start : start + BATCH]
        if (short := BATCH - part.shape[-1]) > 0:
            part = np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, short)], mode="edge")
        return np.ascontiguousarray(part)

    starts = range(0, count, BATCH)
    parts = [compiled(batch(strain, start), batch(frames, start), theta) for start in starts]
    return np.concatenate([np.asarray(part) for part in parts], axis=-1)[..., :count]


def _at(kernel: Kernel, law: Law, F: Floats, frames: Floats | None, theta: Floats) -> Floats:
    axes = np.broadcast_to(np.eye(3) if frames is None else frames, F.shape).reshape(-1, 3, 3)
    return evaluate(kernel, law, F.reshape(-1, 9).T, np.moveaxis(axes, 0, -1), theta)


def strain_energy(law: Law, theta: Floats, F: Floats, frames: Floats | None = None) -> Floats:
    """psi (...) in MPa, at F (..., 3, 3); the frames' rows are f, s, n and default to x, y, z."""
    return _at(energy, law, F, frames, theta).reshape(F.shape[:-2])


def cauchy_stress(law: Law, theta: Floats, F: Floats, frames: Floats | None = None) -> Floats:
    """sigma (..., 3, 3) in MPa, with arguments as for `strain_energy`."""
    P = _at(stress, law, F, frames, theta).T.reshape(F.shape)
    return P @ F.swapaxes(-1, -2) / np.linalg.det(F)[..., None, None]
