"""How often the default method's 95 % intervals hold the truth, over many draws of the noise."""

import argparse

import numpy as np
from common import fitted, simulated

from napari_euclid.virtual.settings import PAPER_NOISE

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--draws", type=int, default=40)
parser.add_argument("--nodes", type=int, default=1200)
parser.add_argument("--noise", nargs="+", default=["high", "correlated"], choices=list(PAPER_NOISE))
options = parser.parse_args()

test = simulated(slab={"nodes": options.nodes})
print(f"{len(test.points)} nodes;", " ".join(test.truth))
for name in options.noise:
    noise, held, scores, alarms, failures = PAPER_NOISE[name].edited(force=1e-5), [], [], 0, 0
    for seed in range(options.draws):
        posterior = fitted(test.measured(seed, noise), seed=seed)
        pairs = [(e, test.truth[name]) for name, e in posterior.estimates.items()]
        held.append([e.low <= true <= e.high for e, true in pairs])
        scores.append([(e.median - true) / (e.high - e.low) * 3.92 for e, true in pairs])
        alarms += any(notice.code == "model-misfit" for notice in posterior.notices)
        failures += not posterior.converged
    print(f"{name}: {np.mean(held):.1%} of {np.size(held)} intervals hold the truth")
    print("  by parameter:", np.round(np.mean(held, axis=0), 2))
    print(
        "  rms error over stated deviation:",
        np.round(np.sqrt(np.mean(np.square(scores), axis=0)), 2),
    )
    print(f"  {alarms} false model-misfit, {failures} not converged", flush=True)
