"""Which voxels of a grey volume are bath, tissue, or something else, such as a jaw.

Lengths are in voxels. The grey levels name the calm core of each material, and the ridges of the
gradient part the cores, so that shading does not move the borders.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from napari_euclid._arrays import Flags, Floats, Ints

BATH, TISSUE, OTHER = 1, 2, 3

_SMOOTHING = 1.5
_SAMPLES = 60_000
_SPECKLE = 1e-3  # of the tissue's volume: anything smaller in it belongs to its texture
_CALM = 0.08  # of the tissue's contrast, per voxel: about half the slope of a blurred edge
_DENT = 3  # the radius of the dark speckles that are closed where they meet the surface


class NoSpecimenError(Exception):
    """Its text is the reason, as a clause."""


def materials(grey: Floats) -> Ints:
    """BATH, TISSUE or OTHER for each voxel. The tissue is one piece."""
    from skimage.segmentation import watershed

    fine = ndimage.gaussian_filter(grey, 1.0, mode="nearest")
    smooth = ndimage.gaussian_filter(fine, np.sqrt(_SMOOTHING**2 - 1), mode="nearest")
    shading = _shading(smooth)
    bath, tissue = _bath_and_tissue(smooth - shading, fine)

    # 0 in the bath and 1 in the tissue, however bright each is and however the light falls.
    shading += _trend(smooth - shading, bath)
    contrast = _trend(smooth - shading, tissue)
    level, fine = (smooth - shading) / contrast, (fine - shading) / contrast
    spread = 1.48 * np.median(np.abs(level[tissue] - 1))
    if max(spread, 1.48 * np.median(np.abs(level[bath]))) > 0.45:
        raise NoSpecimenError("nothing in it stands out from its surroundings by its grey level")

    calm = _slope(level) < _CALM * np.maximum(np.abs(level), 1)
    like_tissue = (level > 1 - np.clip(3 * spread, 0.2, 0.4)) & (level < 1 + max(3 * spread, 0.2))
    core = calm & like_tissue
    unlike = (level < -0.3) | (level > 1 + max(4 * spread, 0.3))
    unlike |= (level > 0.3) & (level < 1 - max(4 * spread, 0.3))
    cores = np.zeros(grey.shape, dtype=np.int8)
    cores[_sizeable(calm & (np.abs(level) < 0.2), _SPECKLE * core.sum())] = BATH
    if (other := _sizeable(calm & unlike, _SPECKLE * core.sum())).any():
        # A bright speckle beside a jaw falls short of the jaw's own level.
        cores[other & (np.abs(level - 1) > 0.8 * np.quantile(np.abs(level[other] - 1), 0.5))] = (
            OTHER
        )
    cores[core] = TISSUE
    # Flooding only from the cores' rims is several times as quick.
    band = ndimage.binary_dilation(cores == 0)
    labels = np.where(band, watershed(_slope(fine), cores * band, mask=band), cores)
    # Behind a dark speckle the steepest slope lies inside the tissue, but half its level does not.
    half = (ndimage.maximum_filter(fine, 3) / 2).clip(0.25, 0.5)
    labels[
        (fine > half) & (labels == BATH) & ~grown(labels == OTHER, 3) & grown(labels == TISSUE, 6)
    ] = TISSUE
    if other.any():
        labels[_blotches(labels, level)] = TISSUE
    return _tidied(labels)


def is_textured(grey: Floats) -> bool:
    """Whether voxels four apart differ more than those two apart, as they do not in noise.

    It is judged along z, where rings do not change, and less any trend.
    """
    near, far = (np.var(grey[..., lag:] - grey[..., :-lag]) for lag in (2, 4))
    return bool(far > 1.1 * near)


def grown(where: Flags, steps: int) -> Flags:
    return ndimage.maximum_filter(where, 2 * steps + 1)


def _slope(values: Floats) -> Floats:
    return np.sqrt(sum(along**2 for along in np.gradient(values)))


def _terms(x: Floats, y: Floats, z: Floats) -> list[Floats]:
    """Of a quadratic."""
    return [a * b for a, b in combinations_with_replacement([1 + 0 * x, x, y, z], 2)]


def _sample(where: Flags) -> tuple[Ints, ...]:
    found = np.flatnonzero(where)
    chosen = np.random.default_rng(0).choice(found, min(_SAMPLES, len(found)), replace=False)
    return np.unravel_index(chosen, where.shape)


def _quadratic(terms: Floats, values: Floats, shape: tuple[int, ...]) -> Floats:
    """The least-squares quadratic at every voxel; lengths are in units of the longest side."""
    factors = np.linalg.lstsq(terms, values, rcond=1e-3)[0].astype(np.float32)
    x, y, z = (axis.astype(np.float32) for axis in _centred(np.ogrid[*map(slice, shape)], shape))
    return np.asarray(sum(f * term for f, term in zip(factors, _terms(x, y, z), strict=True)))


def _centred(index: tuple, shape: tuple[int, ...]) -> list[Floats]:
    return [(along - count / 2) / max(shape) for along, count in zip(index, shape, strict=True)]


def _trend(values: Floats, where: Flags) -> Floats:
    """A quadratic through the values at some voxels, which keeps to its range among them."""
    at = _sample(where)
    terms = np.column_stack(_terms(*_centred(at, values.shape)))
    trend = _quadratic(terms - terms.mean(axis=0), values[at] - values[at].mean(), values.shape)
    return trend.clip(*np.quantile(trend[at], [0.01, 0.99])) + (values[at] - trend[at]).mean()


def _shading(smooth: Floats) -> Floats:
    """The quadratic whose gradient is the volume's where that is calm: no level need be known."""
    gradient = np.array(np.gradient(smooth))
    unrest = ndimage.uniform_filter((gradient**2).sum(axis=0), 7)
    at = _sample(np.ones(smooth.shape, dtype=bool))
    weights = 1 / (
        unrest[at].clip(0) + np.quantile(unrest[at], 0.25) + 1e-6 * unrest.mean() + 1e-30
    )
    place, half = np.array(_centred(at, smooth.shape)), np.eye(3)[..., None] / 2 / max(smooth.shape)
    rows = [np.subtract(_terms(*(place + h)), _terms(*(place - h))) * weights for h in half]
    slopes = np.concatenate([along[at] * weights for along in gradient])
    return _quadratic(np.hstack(rows).T, slopes, smooth.shape)


def _bath_and_tissue(smooth: Floats, fine: Floats) -> tuple[Flags, Flags]:
    """Their cores. Each peak of the histogram is a material; the tissue is the one with the most
    texture, and the bath the one that it touches most."""
    classes = np.digitize(smooth, _valleys(smooth)).astype(np.int8)
    cores = [
        ndimage.binary_erosion(classes == k, iterations=2, border_value=1)
        for k in range(classes.max() + 1)
    ]
    cores = [core for core in cores if core.sum() > 100]
    if len(cores) < 2:
        raise NoSpecimenError("it shows one material only")
    texture = np.array([_texture(fine, core) for core in cores])
    volume = np.array([core.sum() for core in cores])
    border = volume - [core[1:-1, 1:-1, 1:-1].sum() for core in cores]
    outer, weight = border.argmax(), volume * (texture + 1e-6 * smooth.std()) ** 2
    weight[outer] = -1
    inner = weight.argmax()
    # A specimen that fills the view has more of its border than the bath has.
    fills = texture[outer] > 1.4 * texture[inner] and border[inner] > 0
    tissue = cores.pop(outer if fills else inner)
    near = grown(tissue, 7)
    return max(cores, key=lambda core: (core & near).sum()), tissue


def _texture(fine: Floats, core: Flags) -> float:
    """The usual slope, as far as it is alike in all directions: that of edges and rings is not."""
    at = np.array(_sample(core))[:, :2000, None] + np.indices((5, 5, 5)).reshape(3, 1, -1) - 2
    cubes = ndimage.map_coordinates(fine, at, float, order=0, mode="nearest").reshape(-1, 5, 5, 5)
    slopes = np.stack(np.gradient(cubes, axis=(1, 2, 3)), axis=-1).reshape(len(cubes), -1, 3)
    most, _, least = np.linalg.svd(slopes, compute_uv=False).T
    return float(np.median(least**2 / np.maximum(most, 1e-300)))


def _valleys(smooth: Floats) -> Floats:
    """The grey levels halfway between the histogram's peaks; edges count for little in it."""
    from skimage.morphology import h_maxima

    values, slope = smooth[::2, ::2], _slope(smooth)[::2, ::2].astype(float)
    low, high = np.quantile(values.astype(float), [1e-4, 1 - 1e-4])

    def peaks(steep: float) -> Floats:
        weights = 1 / (1 + (slope / (steep + 1e-30)) ** 4)
        counts, edges = np.histogram(values.astype(float), 256, (low, high), weights=weights)
        density = ndimage.gaussian_filter1d(np.pad(counts, 8), 2.5) / counts.sum()
        found = np.flatnonzero(h_maxima(np.log(density + 2e-5), np.log(1.5)))
        return edges[(found - 8).clip(0, 255)]

    # The edges of metal swamp the mean slope; by the lesser one, strong speckle counts as edges.
    levels = max(peaks(2 * slope.mean()), peaks(np.sqrt(slope).mean() ** 2), key=len)
    # A few hundred speckles make peaks by chance. Two materials differ by more than the slope
    # in the calmer one rises over the width of a smoothed edge.
    few = min(200, values.size - 1)
    nearest = [np.argpartition(abs(values - level), few, axis=None)[:few] for level in levels]
    usual = np.array([np.median(slope.ravel()[at]) for at in nearest])
    apart = np.diff(levels) > np.sqrt(2 * np.pi) * _SMOOTHING * np.minimum(usual[1:], usual[:-1])
    return (levels[1:] + levels[:-1])[apart] / 2


def _largest(where: Flags) -> Flags:
    pieces, count = ndimage.label(where)
    if not count:
        raise NoSpecimenError("nothing in it is more than a few voxels thick")
    return pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()


def _sizeable(where: Flags, least: float) -> Flags:
    """The pieces of at least that many voxels."""
    pieces, count = ndimage.label(where, np.ones((3, 3, 3)))
    sizes = np.bincount(pieces[where], minlength=count + 1)
    return (sizes >= max(least, 30))[pieces]


def _blotches(labels: Ints, level: Floats) -> Flags:
    """The texture's extremes: unlike a jaw, they lie mostly within the tissue's convex hull, and
    unlike a bubble, nearer to its grey than the bath's."""
    pieces, count = ndimage.label(labels == OTHER)
    tissue = _largest(labels == TISSUE)
    rim = np.argwhere(tissue & ~ndimage.binary_erosion(tissue))
    at = _sample(pieces > 0)
    within = np.abs(level[at] - 1) < 1
    for *normal, offset in ConvexHull(np.r_[rim, rim[0] + np.eye(3)]).equations:  # never flat
        within &= np.dot(normal, at) + offset < 0.5
    return (np.bincount(pieces[at], within - 0.5, count + 1) > 0)[pieces]


def _tidied(labels: Ints) -> Ints:
    """What the tissue encloses is tissue, and so is the dark speckle that dents its surface."""
    tissue = np.pad(labels == TISSUE, 2 * _DENT, mode="edge")
    closed = ndimage.binary_closing(tissue, iterations=_DENT)[(slice(2 * _DENT, -2 * _DENT),) * 3]
    outside = ndimage.label(~closed)[0]
    reached = np.bincount(outside[labels == BATH], minlength=outside.max() + 1) > 0
    closed |= ~reached[outside]
    closed = _largest(ndimage.uniform_filter(closed.astype(np.float32), 3) > 0.5)
    return np.where(closed, TISSUE, np.where(labels == OTHER, OTHER, BATH)).astype(np.int8)
