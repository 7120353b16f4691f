"""What has to be assumed of the grips, for scans, one camera, a few markers or a small window."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from napari_euclid._arrays import Floats
from napari_euclid.experiment.record import Experiment
from napari_euclid.geometry.face import flattened

_MARKERS = 100  # points; fewer hold fewer numbers than the grips have modes
_TRACKING = 5e-4  # of the specimen's length: half a pixel in a thousand
# Of the span between the grips. By Saint-Venant's principle, data farther off feel only the net
# motion of a grip.
_REMOTE = 0.15
# The force through the neck between two margins hangs on its strain, which a scan's few and noisy
# bins measure only across a wide one. For dense data, that is too near the clamps' singular ends.
_WIDE_NECK = 0.5


def with_sparse_data(experiment: Experiment) -> Experiment:
    if experiment.coordinates == 3 and experiment.from_scans:
        wide = tuple(replace(boundary, neck=_WIDE_NECK) for boundary in experiment.boundaries)
        return replace(experiment, boundaries=wide)
    if experiment.coordinates == 3 or experiment.on_nodes:
        return experiment
    points = max((s.displacements.valid.points for s in experiment.snapshots), key=len)
    few, noise = len(points) < _MARKERS, experiment.displacement_noise
    if few:
        why = f"With only {len(points)} points"
    elif _is_remote(experiment, points):
        why = "With no points near the grips"
    else:
        return experiment
    told = [f"{why}, each grip is taken to be nearly rigid."]
    if few and noise is None:
        noise = np.full(3, _TRACKING * np.ptp(experiment.mesh.nodes, axis=0).max())
        told.append(
            f"So few points cannot show their noise, which is taken as at least {noise[0]:.2g} mm;"
            " if you know it, set displacement under [noise]."
        )
    assumptions = (*experiment.assumptions, *told)
    return replace(with_rigid_grips(experiment), displacement_noise=noise, assumptions=assumptions)


def with_rigid_grips(experiment: Experiment) -> Experiment:
    whole = tuple(replace(boundary, whole=True) for boundary in experiment.boundaries)
    return replace(experiment, boundaries=whole, remote_grips=True)


def _is_remote(experiment: Experiment, points: Floats) -> bool:
    grips = [b.nodes for b in experiment.boundaries if b.margin or b.load_cell or all(b.holds)]
    if not grips:
        return False
    held = flattened(experiment.mesh.nodes[np.concatenate(grips)], experiment.face)
    gaps = KDTree(flattened(points, experiment.face)).query(held)[0]
    return bool(np.median(gaps) > _REMOTE * np.ptp(held, axis=0).max())
