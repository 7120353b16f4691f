"""The paper's three ways to cut a slab from the heart's wall, and the fibres that each gives."""

from typing import Literal

Cut = Literal["circ-long", "circ-rad", "rad-heli"]

# The wall axis, and the fibre's angle at its two ends.
PRESETS: dict[Cut, tuple[str, tuple[float, float]]] = {
    "circ-long": ("z", (0.0, 0.0)),
    "circ-rad": ("y", (-60.0, 60.0)),
    "rad-heli": ("y", (-15.0, 105.0)),
}
