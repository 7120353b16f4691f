"""A law as a user would write it, and rewrite it."""

import pytest

from napari_euclid import exponential, law
from napari_euclid.mechanics.laws import register


@pytest.fixture
def own_law(monkeypatch):
    """Registers the law, for one test, and gives its name."""
    register.law_names()
    monkeypatch.setattr(register, "_LAWS", dict(register._LAWS))

    def define(factor=1.0, name="own"):
        example = {"mu": 0.004, "k1": 0.002, "k2": 10, "K": 0.1}

        @law(name, stresses=["mu", "k1", "K"], example=example)
        def energy(I1, I_ff, J, mu, k1, k2, K, tension):
            fibres = exponential(k1, k2, tension(I_ff - 1) ** 2)
            return factor * mu / 2 * (I1 - 3) + fibres + K / 2 * (J - 1) ** 2

        return name

    return define
