"""How far the test exercises each invariant, and which parameters that leaves without a trace."""

from collections.abc import Collection

import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid.mechanics.kinematics import AT_REST, invariant_values
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.material import evaluate, stress_by_parameters

# A parameter is lost if doubling it moves the stress by less than this, once the others adjust.
LEAST_TRACE = 1e-4


def weighted_quantiles(values: Floats, weights: Floats, levels: tuple[float, ...]) -> Floats:
    """Of the finite values; NaN if there is none."""
    finite = np.isfinite(values)
    if not finite.any():
        return np.full(len(levels), np.nan)
    return np.quantile(values[finite], levels, weights=weights[finite], method="inverted_cdf")


def parameter_traces(
    law: Law, F: Floats, frames: Floats, fixed: Collection[str] = ()
) -> dict[str, float]:
    """For each free parameter, the share of the stress that it alone can explain.

    F and frames (P, 3, 3) sample the test. The parameters are not known yet, so the law is asked
    at equal stiffnesses and moderate exponents.
    """
    values = invariant_values(law.invariants, F, frames, law.fibre_angle)
    reach = np.max([np.abs(values[name] - AT_REST[name]) for name in values], axis=0)
    if not np.isfinite(reach).any():
        return {}
    # A few wild cells must not stand in for the whole specimen.
    usual = reach <= np.nanquantile(reach, 0.99)
    exponent = min(5.0, 2 / max(reach[usual].max(), 1e-9))
    theta = np.array(
        [_typical(p.low, p.high, 1.0 if p.is_stress else exponent) for p in law.parameters]
    )
    strain, axes = F[usual].reshape(-1, 9).T, np.moveaxis(frames[usual], 0, -1)
    slopes = evaluate(stress_by_parameters, law, strain, axes, theta) * theta[:, None, None]
    slopes = slopes[..., np.isfinite(slopes).all(axis=(0, 1))].reshape(len(theta), -1)
    stress = np.linalg.norm(slopes[[p.is_stress for p in law.parameters]].sum(axis=0))
    free = [k for k, name in enumerate(law.names) if name not in fixed]
    traces = {}
    for k in free:
        # A stiffness with a negligible exponent is still found, but not the other way round.
        rivals = [j for j in free if j != k and np.linalg.norm(slopes[j]) > LEAST_TRACE * stress]
        others = slopes[rivals].T
        own = slopes[k] - others @ np.linalg.lstsq(others, slopes[k], rcond=1e-10)[0]
        traces[law.names[k]] = float(np.linalg.norm(own) / stress) if stress > 1e-9 else 0.0
    return traces


def _typical(low: float, high: float, wanted: float) -> float:
    if low < wanted < high:
        return wanted
    if np.isfinite(low + high):
        return (low + high) / 2 or high / 2
    return low + max(abs(low), wanted) if np.isfinite(low) else high - max(abs(high), wanted)
