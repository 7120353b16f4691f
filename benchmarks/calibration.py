"""How often the default method's 95 % intervals hold the truth, and how wide they are.

Each specimen has parameters of its own, and its data come from another, finer mesh than the one
that is fitted. Every noise is drawn on every specimen.
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import fitted, simulated

from napari_euclid.mechanics.laws.register import find_law
from napari_euclid.virtual.settings import NoiseModel

NOISES = {"white": 0.0, "0.5 mm": 0.5, "1 mm": 1.0}
SIZES = (2.0, 1.6, 1.25)  # of the elements that are fitted, in mm
ALARMS = ("model-misfit", "forces-missed", "shared-noise", "nonlinear", "long-correlation")


def specimen(options, seed):
    random = np.random.default_rng([seed, 7])
    example = find_law("holzapfel-ogden").example
    test = simulated(
        slab={"element_size": SIZES[seed % 3], "cut": ["rad-heli", "circ-rad"][seed % 2]},
        parameters={name: value * 1.4 ** random.uniform(-1, 1) for name, value in example.items()},
        protocol={"grips": options.grips},
        measurement={"grid": 0.25, "finer": round(random.uniform(1.5, 2.2), 1)},
    )
    records = {}
    for name in options.noise:
        noise = NoiseModel(displacement=options.size, correlation_length=NOISES[name], force=1e-5)
        posterior = fitted(test.measured(seed, noise), sampler=options.sampler, seed=seed)
        pairs = [(e, test.truth[parameter]) for parameter, e in posterior.estimates.items()]
        again = zip(
            posterior.fields.snapshots, test.measured(seed + 1000, noise).snapshots, strict=True
        )
        records[name] = {
            # Readings that the fit never saw, in deviations of the predicted forces' band.
            "forces": [
                (new.forces[cell] - s.predicted[cell]) / s.deviation[cell]
                for s, new in again
                for cell in s.predicted
            ],
            "ends": [[e.low / true, e.median / true, e.high / true] for e, true in pairs],
            "mesh": [e.shares.get("mesh", 0.0) for e, _ in pairs],
            "converged": posterior.converged,
            "codes": [notice.code for notice in posterior.notices],
            "diagnostics": dict(posterior.diagnostics),
        }
    return records


def report(name, records):
    low, median, high = np.moveaxis([record["ends"] for record in records], -1, 0)
    held = (low <= 1) & (high >= 1)
    ratios = np.median(high - low, axis=0) / 2 / np.sqrt(np.mean((median - 1) ** 2, axis=0))
    print(f"{name}: {held.mean():.1%} of {held.size} intervals hold the truth")
    print("  by parameter:", np.round(held.mean(axis=0), 2))
    print("  median half-width over rms error:", np.round(ratios, 1))
    z = np.concatenate([record["forces"] for record in records])
    inside, rms = np.mean(np.abs(z) < 1.96), np.sqrt(np.mean(z**2))
    print(f"  the forces' band holds {inside:.1%} of {len(z)} new readings, at an rms of {rms:.2f}")
    alarms = {code: sum(code in record["codes"] for record in records) for code in ALARMS}
    print(f"  not converged: {sum(not record['converged'] for record in records)};", alarms)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--specimens", type=int, default=24)
    parser.add_argument("--first", type=int, default=0, help="the first specimen's seed")
    parser.add_argument("--size", type=float, default=2e-3, help="of the noise, in mm")
    parser.add_argument("--noise", nargs="+", default=list(NOISES), choices=list(NOISES))
    parser.add_argument("--grips", default="rollers", choices=["rollers", "clamps", "rakes"])
    parser.add_argument("--sampler", default="svi")
    parser.add_argument("--save", type=Path, help="a JSON file for every interval")
    options = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        seeds = range(options.first, options.first + options.specimens)
        found = list(pool.map(partial(specimen, options), seeds))
    print(*find_law("holzapfel-ogden").names)
    for name in options.noise:
        report(name, [records[name] for records in found])
    if options.save:
        options.save.write_text(json.dumps(found))
