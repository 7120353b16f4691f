"""What a law is: a strain energy in terms of invariants and named parameters."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError
from napari_euclid.mechanics.kinematics import AT_REST, ISOTROPIC
from napari_euclid.mechanics.laws.terms import TENSION_SWITCHES, VOLUMETRIC_TERMS

_OPTIONS = ("tension", "volumetric")


@dataclass(frozen=True)
class Parameter:
    name: str
    is_stress: bool  # the energy is linear in the stresses, which are in MPa
    low: float = 0.0
    high: float = math.inf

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
    def options(self) -> dict[str, Any]:
        """The options that bear on this law, as `find_law` takes them."""
        options: dict[str, Any] = {}
        if "tension" in self.arguments:
            options["tension_switch"] = self.tension_switch
        if "volumetric" in self.arguments:
            options["volumetric"] = self.volumetric
        if {"I4", "I6"} & set(self.arguments):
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
    ) -> "Law":
        # A trailing underscore lets a keyword, such as lambda, be a parameter.
        arguments = tuple(a.removesuffix("_") for a in inspect.signature(function).parameters)
        names = [a for a in arguments if a not in AT_REST and a not in _OPTIONS]
        if unknown := {*stresses, *ranges} - set(names):
            raise InputError(
                f"The law {name} declares {', '.join(sorted(unknown))}, "
                f"but its function's parameters are {', '.join(names)}: make the names agree."
            )
        if not stresses or not AT_REST.keys() & set(arguments):
            raise InputError(
                f"The law {name} needs a parameter that is a stress, and an argument that is "
                f"one of the invariants {', '.join(AT_REST)}."
            )
        parameters = (Parameter(n, n in stresses, *ranges.get(n, ())) for n in names)
        return cls(name, function, arguments, tuple(parameters))
