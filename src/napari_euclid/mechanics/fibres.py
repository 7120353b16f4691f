"""How fibres and sheets move with the tissue."""

import numpy as np

from napari_euclid._arrays import Floats


def carried(frames: Floats, F: Floats) -> Floats:
    """Frames (P, 3, 3) after a deformation: the fibre is a material line, the sheet a plane."""
    f, s, _ = (frames @ F.reshape(-1, 3, 3).swapaxes(1, 2)).swapaxes(0, 1)
    n = np.cross(f, s)
    axes = np.stack([f, np.cross(n, f), n], axis=1)
    return axes / np.linalg.norm(axes, axis=-1, keepdims=True)
