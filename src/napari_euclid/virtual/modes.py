"""Homogeneous deformations that keep the volume, in the axes f, s, n."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from napari_euclid._arrays import Flags, Floats
from napari_euclid._messages import InputError

SHEARS = ("fs", "fn", "sf", "sn", "nf", "ns")
STRETCH, SHEAR = 1.15, 0.5  # the paper's largest
_RATIOS = ((1, 1), (1, 0.75), (0.75, 1), (1, 0.5), (0.5, 1))  # of the strains along f and n


@dataclass(frozen=True)
class Curve:
    """One Cauchy stress along one path. Shear "ij" leans direction i towards j, stretching it."""

    component: str  # "ff" or "nn" in biaxial tension, or one of SHEARS
    label: str  # of the path, where a component has several
    amount: Floats  # (P,): the component's own stretch, or the shear
    F: Floats  # (P, 3, 3)
    measured: Floats | None = None  # (P,) in MPa

    def stress(self, cauchy: Floats) -> Floats:
        """(..., P) from Cauchy stresses (..., P, 3, 3), with the pressure that frees the s face."""
        i, j = ("fsn".index(axis) for axis in self.component)
        return cauchy[..., i, j] - (i == j) * cauchy[..., 1, 1]


def biaxial(along_f: Floats, along_n: Floats) -> Floats:
    stretches = np.column_stack([along_f, 1 / (along_f * along_n), along_n])
    return stretches[:, None] * np.eye(3)


def simple_shear(mode: str, amount: Floats) -> Floats:
    F = np.tile(np.eye(3), (len(amount), 1, 1))
    F[:, "fsn".index(mode[1]), "fsn".index(mode[0])] = amount
    return F


def standard_curves() -> list[Curve]:
    """Biaxial tension at five ratios, and the six simple shears."""
    share, curves = np.linspace(0, 1, 31), []
    for ratio in _RATIOS:
        f, n = (1 + (STRETCH - 1) * part * share for part in ratio)
        label = "{:g}:{:g}".format(*ratio)
        curves += [Curve("ff", label, f, biaxial(f, n)), Curve("nn", label, n, biaxial(f, n))]
    return curves + [Curve(m, "", SHEAR * share, simple_shear(m, SHEAR * share)) for m in SHEARS]


def mixed_states(admissible: Callable[[Floats], Flags], count: int = 5000, seed: int = 0) -> Floats:
    """Stretch tensors (count, 3, 3) with J = 1, distributed as the paper's.

    The paper draws I1, I_ff, I_nn and I_fs evenly, and keeps the few with J near 1. That shell is
    1 / (I_ff I_nn) thick along I1, so here those two are drawn evenly in their logarithms, and I1
    follows from J = 1.
    """
    random, kept = np.random.default_rng(seed), np.empty((0, 3, 3))
    for _ in range(100):
        ff, nn = STRETCH ** random.uniform(-4, 2, (2, 4 * count))
        fs = random.uniform(-SHEAR, SHEAR, 4 * count)
        ss, zero = (1 / nn + fs**2) / ff, np.zeros_like(ff)
        C = np.array([[ff, fs, zero], [fs, ss, zero], [zero, zero, nn]]).T
        squares, axes = np.linalg.eigh(C[ff + ss + nn <= 3 + SHEAR**2])
        U = axes * np.sqrt(squares)[:, None] @ axes.swapaxes(1, 2)
        kept = np.concatenate([kept, U[admissible(U)]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError("The true law admits hardly any mixed state; check the true parameters.")
