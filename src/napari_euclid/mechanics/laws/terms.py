"""The pieces that laws share."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

Term = Callable[[Any], Any]

_SMOOTHNESS = 100.0  # the smooth switch turns on over about 0.01 of an invariant


def exponential(a: Any, b: Any, x: Any) -> Any:
    return a / (2 * b) * jnp.expm1(b * x)


TENSION_SWITCHES: dict[str, Term] = {
    "sharp": lambda x: jnp.maximum(x, 0),
    "smooth": lambda x: x * jax.nn.sigmoid(_SMOOTHNESS * x),
    "off": lambda x: x,
}

# Each is (J - 1)^2 / 2 near J = 1, so that its factor K is the bulk modulus.
VOLUMETRIC_TERMS: dict[str, Term] = {
    "simo-miehe": lambda J: ((J**2 - 1) / 2 - jnp.log(J)) / 2,
    "quadratic": lambda J: (J - 1) ** 2 / 2,
    "logarithmic": lambda J: jnp.log(J) ** 2 / 2,
}
