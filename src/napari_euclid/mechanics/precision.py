"""Float64 in JAX, without touching its global settings."""

from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def float64(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run a function with 64-bit JAX. The switch is per thread, so it cannot span a `yield`."""

    @wraps(function)
    def precise(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return precise


def jit_small(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function of small arrays without optimising it, which would take the longer."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0}, **options)
