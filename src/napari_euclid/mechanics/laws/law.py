"""What a law is: a strain energy in terms of invariants and named parameters."""

import inspect
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError
from napari_euclid.mechanics.kinematics import AT_REST, ISOTROPIC
from napari_euclid.mechanics.laws.expansion import (
    VOLUMETRIC,
    Expansion,
    NotExpandableError,
    Summand,
)
from napari_euclid.mechanics.laws.terms import TENSION_SWITCHES, VOLUMETRIC_TERMS

_OPTIONS = ("tension", "volumetric")
# A misspelt invariant must not pass for a parameter; the words name columns of a saved run.
_RESERVED = re.compile(r"I_?\d\w*|I_?[fsn]{1,2}|step|elbo|chain|draw")


@dataclass(frozen=True)
class Parameter:
    name: str
    is_stress: bool  # the energy is linear in the stresses, which are in MPa
    low: float = 0.0
    high: float = math.inf
    example: float | None = None  # a plausible value, to simulate with

    @property
    def unit(self) -> str:
        return "MPa" if self.is_stress else ""


@dataclass(frozen=True)
class Law:
    name: str
    function: Callable[..., Any]
    arguments: tuple[str, ...]
    parameters: tuple[Parameter, ...]
    tension_switch: str = "sharp"
    volumetric: str = "simo-miehe"
    fibre_angle: float = math.radians(30)

    @property
    def invariants(self) -> tuple[str, ...]:
        return tuple(name for name in self.arguments if name in AT_REST)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def needs_fibres(self) -> bool:
        return not ISOTROPIC.issuperset(self.invariants)

    @property
    def has_families(self) -> bool:
        """Whether it uses the two fibre families either side of f."""
        return not {"I4", "I6"}.isdisjoint(self.arguments)

    @property
    def example(self) -> dict[str, float]:
        """Plausible values to simulate with; empty if the law declares none."""
        return {p.name: p.example for p in self.parameters if p.example is not None}

    @property
    def options(self) -> dict[str, Any]:
        """The options that bear on this law, as `find_law` takes them."""
        options: dict[str, Any] = {}
        if "tension" in self.arguments:
            options["tension_switch"] = self.tension_switch
        if "volumetric" in self.arguments:
            options["volumetric"] = self.volumetric
        if self.has_families:
            options["fibre_angle"] = round(math.degrees(self.fibre_angle), 12)
        return options

    def psi(self, invariants: Sequence[Any], theta: Any) -> Any:
        """The energy in MPa. Invariants and parameters come in the law's own order."""
        known = {
            **dict(zip(self.invariants, invariants, strict=True)),
            **{name: theta[k] for k, name in enumerate(self.names)},
            "tension": TENSION_SWITCHES[self.tension_switch],
            "volumetric": VOLUMETRIC_TERMS[self.volumetric],
        }
        return self.function(*(known[name] for name in self.arguments))

    def summands(self, values: Mapping[str, float]) -> tuple[Summand, ...]:
        """The energy term by term, without those that are zero; raises NotExpandableError."""

        def tension(x: Expansion) -> Expansion:
            if self.tension_switch == "smooth":
                raise NotExpandableError("its tension switch is smooth")
            return x.in_tension() if self.tension_switch == "sharp" else x

        known = {
            **{name: Expansion.symbol(name, rest) for name, rest in AT_REST.items()},
            **{name: float(values[name]) for name in self.names},
            "tension": tension,
            "volumetric": lambda J: J.of_volume(VOLUMETRIC),
        }
        try:
            return self.function(*(known[name] for name in self.arguments)).summands
        except NotExpandableError:
            raise
        except (TypeError, AttributeError, ValueError):
            raise NotExpandableError(
                "it uses more than sums, whole powers, exponential(), tension() and volumetric()"
            ) from None

    def vector(self, values: Mapping[str, float]) -> Floats:
        """theta, from parameters by name."""
        if set(values) != set(self.names):
            raise InputError(
                f"The law {self.name} has the parameters {', '.join(self.names)}, "
                f"not {', '.join(values)}: give a value for each."
            )
        return np.array([values[name] for name in self.names], dtype=float)

    @classmethod
    def from_function(
        cls,
        name: str,
        function: Callable[..., Any],
        stresses: Sequence[str],
        ranges: Mapping[str, tuple[float, float]],
        example: Mapping[str, float],
    ) -> "Law":
        # A trailing underscore lets a keyword, such as lambda, be a parameter.
        arguments = tuple(a.removesuffix("_") for a in inspect.signature(function).parameters)
        names = [a for a in arguments if a not in AT_REST and a not in _OPTIONS]
        if unknown := {*stresses, *ranges, *example} - set(names):
            raise InputError(
                f"The law {name} declares {', '.join(sorted(unknown))}, "
                f"but its function's parameters are {', '.join(names)}: make the names agree."
            )
        if not stresses or not AT_REST.keys() & set(arguments):
            raise InputError(
                f"The law {name} needs a parameter that is a stress, and an argument that is "
                f"one of the invariants {', '.join(AT_REST)}."
            )
        if wrong := [n for n in names if _RESERVED.fullmatch(n)]:
            raise InputError(
                f"The law {name} has the argument {wrong[0]}, which is no invariant and cannot be "
                f"a parameter: rename it, or use one of {', '.join(AT_REST)}."
            )
        parameters = tuple(
            Parameter(n, n in stresses, *ranges.get(n, (0.0, math.inf)), example.get(n))
            for n in names
        )
        if empty := [p.name for p in parameters if not p.low < p.high]:
            raise InputError(f"The law {name} gives {empty[0]} an empty range: write (low, high).")
        made = cls(name, function, arguments, parameters)
        if example:
            made.vector(example)
        return made
