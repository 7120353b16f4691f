"""White noise, and the paper's correlated noise that grows near the faces."""

import numpy as np
from scipy import ndimage

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError
from napari_euclid.virtual.settings import NoiseModel

_STEPS = 2.5  # of the grid, in one correlation length
_MAX_GRID = 30_000_000


def noise_level(model: NoiseModel, points: Floats, bounds: Floats) -> Floats:
    """(M, 3): each component's standard deviation grows near the two faces across its own axis.

    `bounds` (2, 3) are the specimen's lowest and highest coordinates, in the points' frame.
    """
    depth = np.minimum(points - bounds[0], bounds[1] - points)
    growth = model.boundary_gain * np.exp(-(depth**2) / (2 * model.boundary_length**2))
    return model.displacement * (1 + growth)


def draw_noise(
    model: NoiseModel, points: Floats, bounds: Floats, random: np.random.Generator
) -> Floats:
    """(M, 3), with the correlation exp(-r^2 / 2 h^2) between points and none between components."""
    if model.displacement and model.correlation_length:
        unit = np.column_stack([_smooth(points / model.correlation_length, random) for _ in "xyz"])
    else:
        unit = random.standard_normal(points.shape)
    return unit * noise_level(model, points, bounds)


def _smooth(points: Floats, random: np.random.Generator) -> Floats:
    """Blurring white noise by a Gaussian of width 1 / sqrt(2) gives a correlation length of 1."""
    sigma, pad = _STEPS / np.sqrt(2), 12
    index = (points - points.min(axis=0)) * _STEPS + pad
    shape = np.ceil(index.max(axis=0)) + pad + 1
    if shape.prod() > _MAX_GRID:
        raise InputError(
            "The noise's correlation length is too short for a specimen of this size; lengthen it,"
            " or give 0 for white noise."
        )
    field = ndimage.gaussian_filter(random.standard_normal(shape.astype(int)), sigma, mode="wrap")
    return ndimage.map_coordinates(field, index.T, order=3) * (2 * np.sqrt(np.pi) * sigma) ** 1.5
