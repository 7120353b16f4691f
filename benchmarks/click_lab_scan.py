"""From the raw files of the simulated specimen lab-scan to a posterior, by point and click.

    xvfb-run -a python benchmarks/click_lab_scan.py FOLDER

The folder's study.toml is not used. All parameters but b_fs should be within 8 %, and seven or
more of the nine intervals should hold the truth; otherwise the exit status is 1.
"""

import argparse
import sys
import time
from pathlib import Path

import napari

from napari_euclid.gui.main_dock import show_dock
from napari_euclid.mechanics.laws.register import find_law

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gui.whole_way import Notebook, fit, set_up


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    notebook = Notebook(
        parser.parse_args().folder,
        tare=(2, 18),
        holds=[(40 * k + 2, 40 * k + 18) for k in range(1, 7)],
        columns=("XForce_mN", "YForce_mN"),
        voxel_size=(0.0625, 0.0625, 0.05),
    )
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    dock, start = show_dock(viewer), time.perf_counter()
    set_up(dock, notebook)
    print(*(f"{step.title}: {step.status().text}" for step in dock.steps[:4]), sep="\n")
    run = fit(dock, 3600)
    print(f"converged: {run.converged}, after {time.perf_counter() - start:.0f} s")
    near, held = [], []
    for name, truth in find_law(run.law).example.items():  # the paper's values
        found = run.parameters[name]
        error = found.median / truth - 1
        near.append(name == "b_fs" or abs(error) <= 0.08)
        held.append(found.low <= truth <= found.high)
        print(f"{name:5} {100 * error:+6.1f} %  interval holds the truth: {held[-1]}")
    print("warnings:", ", ".join(sorted({notice.code for notice in run.warnings})) or "none")
    viewer.close()
    return not (run.converged and all(near) and sum(held) >= 7)


if __name__ == "__main__":
    sys.exit(main())
