"""Telling a wrong law from noise.

Noise is new in each scan. A wrong law leaves a misfit that recurs from snapshot to snapshot and
grows with the load. The reference scan's own noise recurs too, but does not grow.
"""

from dataclasses import dataclass

import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid._messages import Notice
from napari_euclid.inference.normal_equations import Normal
from napari_euclid.inference.weights import Weigher

_SIGNIFICANT = 5.0  # standard deviations
_OF_THE_NOISE, _OF_THE_DEFORMATION = 0.25, 5e-4  # a smaller misfit is let pass
_FORCE_MISFIT = 0.03  # of the peak


@dataclass(frozen=True)
class Structure:
    recurring: float  # the share of the smooth misfit's variance that snapshots have in common
    size: float  # its rms, in mm
    significance: float
    notices: tuple[Notice, ...]

    @property
    def wrong_model(self) -> bool:
        return any(notice.code == "model-misfit" for notice in self.notices)


def misfit_structure(
    normals: list[Normal], misfits: list[tuple[Floats, Floats]], weigher: Weigher, numerical: float
) -> Structure:
    """`numerical` is the rms misfit, in mm, that the mesh alone may leave."""
    states = [normal.state for normal in normals]
    trusted = [
        m * np.sqrt(n.weights.trust)[:, None] for (m, _), n in zip(misfits, normals, strict=True)
    ]
    rms = float(np.sqrt(np.mean(np.vstack(trusted) ** 2)))
    deformation = max(
        np.linalg.norm(state.load * state.observation.points.std(axis=0)) for state in states
    )
    floor = max(numerical, _OF_THE_DEFORMATION * float(deformation))
    share, size, significance, grows = _recurrence(normals, trusted, weigher)

    signs, notices = [], []
    if significance > _SIGNIFICANT and size > max(floor, _OF_THE_NOISE * rms):
        if grows:
            signs.append(f"a misfit of {size:.2g} mm recurs from snapshot to snapshot")
        else:
            message = (
                f"A misfit of {size:.2g} mm is the same in every snapshot, whatever the load, as "
                "noise in the reference scan would be. The intervals allow for it."
            )
            notices.append(Notice("shared-noise", message))
    stated = states[0].body.experiment.displacement_noise
    if stated is not None and rms > max(2 * float(np.sqrt(np.mean(stated**2))), 2 * floor):
        signs.append(f"the misfit of {rms:.2g} mm is more than twice the stated noise")
    forces, peak = (
        np.array([m for _, m in misfits]),
        np.abs([s.readings for s in states]).max(initial=0),
    )
    beyond_noise = forces.size and np.sqrt(np.mean((forces / weigher.force_noise) ** 2)) > 3
    if beyond_noise and (worst := np.abs(forces).max() / peak) > _FORCE_MISFIT:
        signs.append(f"the forces are missed by up to {worst:.0%} of their peak")
    if signs:
        message = (
            f"The model does not describe these data: {'; '.join(signs)}. The intervals are widened, "
            "but the parameters are only the best that this law can do. Look at the map of the "
            "misfit; check the fibres and the boundaries, or try another law."
        )
        notices = [Notice("model-misfit", message)]
    return Structure(share if significance > 3 else 0.0, size, significance, tuple(notices))


def _recurrence(
    normals: list[Normal], misfits: list[Floats], weigher: Weigher
) -> tuple[float, float, float, bool]:
    """The common share, its size and its significance; and whether it grows with the load."""
    if len(normals) < 2:
        return 0.0, 0.0, 0.0, False
    grids = weigher.grids
    spacing = max(grids.length / 25, grids.point_spacing)
    sums, counts = [], []
    for normal, misfit in zip(normals, misfits, strict=True):
        splines = grids.splines(normal.state.observation.points, spacing)
        sums.append(splines.T @ misfit)
        counts.append(splines.T @ normal.weights.trust)
    weight = np.mean(counts, axis=0)[:, None]
    means = np.array(sums) / np.maximum(np.array(counts)[..., None], 0.3 * weight + 1e-12)
    fields = means * np.sqrt(weight / weight.sum() / means.shape[-1])
    flat = fields.reshape(len(fields), -1)
    gram, apart = flat @ flat.T, ~np.eye(len(flat), dtype=bool)
    common = gram[apart].mean()
    if not common > 0:
        return 0.0, 0.0, 0.0, False

    # Under noise, the products of two snapshots change sign from one region to the next.
    products = (fields.sum(axis=0) ** 2 - (fields**2).sum(axis=0)).sum(axis=-1)
    centres = (splines.T @ normals[-1].state.observation.points) / (
        splines.sum(axis=0)[:, None] + 1e-12
    )
    regions = np.unique(np.floor(centres / (grids.length / 6)), axis=0, return_inverse=True)[
        1
    ].ravel()
    per_region = [
        np.bincount(regions, (a * b).sum(axis=-1)) for k, a in enumerate(fields) for b in fields[:k]
    ]
    significance = float(products.sum() / 2 / np.sqrt(np.sum(np.square(per_region))))
    if len(fields) < 4:  # few pairs: a strong recurrence would hide in its own scatter
        significance = float(
            products.sum() / 2 / np.sqrt(np.sum(np.var(per_region, axis=1)) * len(per_region[0]))
        )

    loads = np.array([normal.state.load for normal in normals])
    # Half of the squared difference between two snapshots is free of all that they share.
    shared = (gram * apart).sum(axis=1) / (len(flat) - 1)
    own = np.diag(gram)
    light, heavy = loads <= np.quantile(loads, 0.34), loads >= np.quantile(loads, 0.66)
    alike = loads[heavy].mean() < 1.2 * loads[light].mean()
    growth = max(
        shared[heavy].mean() / max(shared[light].mean(), 1e-300),
        1.0 if len(flat) > 2 else own[heavy].mean() / own[light].mean(),
    )
    return (
        float(common / own.mean()),
        float(np.sqrt(common)),
        significance,
        bool(alike or growth > 1.15),
    )
