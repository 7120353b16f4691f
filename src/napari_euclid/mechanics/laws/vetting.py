"""What the fit takes for granted of a law, tried on a user's law before it is used."""

from functools import cache

import numpy as np

from napari_euclid._messages import InputError
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.material import cauchy_stress

_SOUND = 1e-9


@cache
def vet(law: Law) -> None:
    """Refuse a law that is not finite, stressed at rest, or not linear in its stresses."""
    random = np.random.default_rng(0)
    F = np.eye(3) + np.concatenate([np.zeros((1, 3, 3)), random.normal(0, 0.04, (15, 3, 3))])
    stresses = np.array([p.is_stress for p in law.parameters])
    low, high = np.transpose([(p.low, p.high) for p in law.parameters])
    low = np.where(np.isfinite(low), low, np.minimum(0, high - 1))
    inside = low + np.minimum(high - low, 1) * random.uniform(0.3, 0.7, len(low))
    theta = law.vector(law.example) if law.example else inside
    try:
        whole = cauchy_stress(law, theta, F)
        # Unequal factors, since a law of degree one in its stresses need not be linear in them.
        share = random.uniform(0.1, 0.9, len(theta))
        parts = [
            cauchy_stress(law, theta * np.where(stresses, s, 1), F) for s in (share, 1 - share)
        ]
    except Exception as error:  # the user's code may raise anything
        reason = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
        raise InputError(
            f"The law {law.name} cannot be differentiated ({reason}): write it with jax.numpy, "
            "and with jax.numpy.where in the place of if."
        ) from None
    size = np.abs(whole).max()
    if not 0 < size < np.inf:
        raise InputError(
            f"The law {law.name} gives no finite stress at or near rest: look for a root or a "
            "division that fails there, or declare an example or ranges that suit it."
        )
    if not np.abs(sum(parts) - whole).max() <= _SOUND * size:
        raise InputError(
            f"The law {law.name} is not linear in the parameters that it lists as stresses: make "
            "each term one of them times a function of the invariants and the other parameters."
        )
    if np.abs(whole[0]).max() > _SOUND * size:
        raise InputError(
            f"The law {law.name} has a stress at rest: square its fibre and volume terms, or add "
            "the term that balances them."
        )
