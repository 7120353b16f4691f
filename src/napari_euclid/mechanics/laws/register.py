"""Laws by name."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any, TypeVar

from napari_euclid._messages import InputError
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.laws.terms import TENSION_SWITCHES, VOLUMETRIC_TERMS

Energy = TypeVar("Energy", bound=Callable[..., Any])

_LAWS: dict[str, Law] = {}


def law(
    name: str, *, stresses: Sequence[str], ranges: Mapping[str, tuple[float, float]] | None = None
) -> Callable[[Energy], Energy]:
    """Register a strain energy under a name.

    Arguments named after invariants receive them; `tension` and `volumetric` receive the chosen
    switch and volumetric term. The others are parameters: positive unless `ranges` says
    otherwise, and pure numbers unless `stresses` lists them.
    """

    def register(function: Energy) -> Energy:
        _LAWS[name] = Law.from_function(name, function, stresses, ranges or {})
        return function

    return register


@cache
def _load() -> None:
    import_module("napari_euclid.mechanics.laws.library")


def law_names() -> list[str]:
    _load()
    return list(_LAWS)


def find_law(
    name: str,
    tension_switch: str | None = None,
    volumetric: str | None = None,
    fibre_angle: float | None = None,
) -> Law:
    """A law with its options; the angle is in degrees."""
    for kind, chosen, known in (
        ("law", name, law_names()),
        ("tension switch", tension_switch, TENSION_SWITCHES),
        ("volumetric term", volumetric, VOLUMETRIC_TERMS),
    ):
        if chosen is not None and chosen not in known:
            raise InputError(f"There is no {kind} '{chosen}': choose from {', '.join(known)}.")
    found = _LAWS[name]
    return replace(
        found,
        tension_switch=tension_switch or found.tension_switch,
        volumetric=volumetric or found.volumetric,
        fibre_angle=found.fibre_angle if fibre_angle is None else math.radians(fibre_angle),
    )
