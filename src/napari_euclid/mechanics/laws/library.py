"""The laws that come with the package."""

import jax.numpy as jnp
from jax import Array

from napari_euclid.mechanics.laws.register import law
from napari_euclid.mechanics.laws.terms import Term, exponential


@law("holzapfel-ogden", stresses=["a", "a_f", "a_n", "a_fs", "K"])
def holzapfel_ogden(
    I1: Array, I_ff: Array, I_nn: Array, I_fs: Array, J: Array,
    a: Array, b: Array, a_f: Array, b_f: Array, a_n: Array, b_n: Array, a_fs: Array, b_fs: Array,
    K: Array, tension: Term, volumetric: Term,
) -> Array:  # fmt: skip
    return (
        exponential(a, b, I1 - 3)
        + exponential(a_f, b_f, tension(I_ff - 1) ** 2)
        + exponential(a_n, b_n, tension(I_nn - 1) ** 2)
        + exponential(a_fs, b_fs, I_fs**2)
        + K * volumetric(J)
    )


@law("neo-hookean", stresses=["mu", "lambda"])
def neo_hookean(trC: Array, J: Array, mu: Array, lambda_: Array) -> Array:
    return mu / 2 * (trC - 3) - mu * jnp.log(J) + lambda_ / 2 * jnp.log(J) ** 2
