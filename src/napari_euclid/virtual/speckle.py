"""Speckled scans of a moving specimen."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from napari_euclid._arrays import Flags, Floats
from napari_euclid._messages import InputError
from napari_euclid.mechanics.mesh import Mesh
from napari_euclid.virtual.sampling import seen_at

BORDER = 4  # voxels of air round the specimen, wherever it moves
_MAX_VOXELS = 100_000_000
_SPECKLE = 1.1  # voxels: the blur that makes blobs of white noise
_TISSUE, _CONTRAST, _AIR, _GRAIN = 150, 65, 12, 2  # grey values
_FULL = 0.8  # a voxel with less tissue than this is on the surface, and darker


class Scanner:
    """Arrays are z, y, x, and the first voxel's centre is the origin."""

    def __init__(
        self, mesh: Mesh, motions: Sequence[Floats], voxel_size: Sequence[float], seed: int
    ) -> None:
        """`motions` are nodal displacements (N, 3) that keep the mesh at positive coordinates."""
        self.voxel, self.motions = np.array(voxel_size), motions
        top = np.max([(mesh.nodes + u).max(axis=0) for u in (0 * mesh.nodes, *motions)], axis=0)
        counts = np.ceil(top / self.voxel) + BORDER
        if counts.prod() > _MAX_VOXELS:
            raise InputError(f"A scan would have over {_MAX_VOXELS:,} voxels; use larger ones.")
        self.shape = tuple(counts[::-1].astype(int))
        low, high = (np.rint(f(mesh.nodes, axis=0) / self.voxel) for f in (np.min, np.max))
        box = tuple(slice(int(a), int(b) + 1) for a, b in zip(low, high, strict=True))
        voxels = np.mgrid[box].reshape(3, -1).T
        inside, self.matrix = seen_at(mesh, voxels * self.voxel)
        self.voxels = voxels[inside]
        if len(self.voxels) < 100:
            raise InputError("The specimen fills hardly any voxels; use smaller ones.")
        self.mask: Flags = np.zeros(self.shape, dtype=bool)
        self.mask[tuple(self.voxels.T[::-1])] = True
        self.random = np.random.default_rng([seed, 1])
        blobs = ndimage.gaussian_filter(self.random.standard_normal(self.shape), _SPECKLE)
        self.grey = _TISSUE + _CONTRAST * np.tanh(blobs / blobs.std())[tuple(self.voxels.T[::-1])]

    def scans(self) -> Iterator[np.ndarray]:
        """The reference scan, and then one for each motion, in 8 bits."""
        yield self._scan(self.voxels)
        for u in self.motions:
            yield self._scan(self.voxels + self.matrix @ u / self.voxel)

    def _scan(self, places: Floats) -> np.ndarray:
        """Each voxel of tissue carries its grey value to the eight voxels round its new place."""
        base, size = np.floor(places).astype(int), int(np.prod(self.shape))
        light, tissue = np.zeros(size), np.zeros(size)
        for corner in product((0, 1), repeat=3):
            weight = (1 - np.abs(places - base - corner)).prod(axis=1)
            index = np.ravel_multi_index(tuple((base + corner).T[::-1]), self.shape, mode="clip")
            light += np.bincount(index, weight * self.grey, size)
            tissue += np.bincount(index, weight, size)
        image = _AIR + light / np.maximum(tissue, _FULL) + self.random.normal(0, _GRAIN, size)
        return np.clip(image, 0, 255).round().astype(np.uint8).reshape(self.shape)
