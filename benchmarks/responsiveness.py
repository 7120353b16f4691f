"""How long the window freezes during a fit at the paper's size: the longest gap of a 10 ms timer.

    xvfb-run -a python benchmarks/responsiveness.py [--method residual] [--nodes N] [--study PATH]

The gaps are counted from the press on Fit until the docks are filled. The specimen is simulated.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import Qt, QTimer

from napari_euclid._messages import finish
from napari_euclid.gui.main_dock import FIT, show_dock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gui.driving import press, rest, settle, wait_until

LIMIT = 0.5  # seconds


def simulated(nodes, folder):
    from napari_euclid.virtual.settings import Simulation
    from napari_euclid.workflows.simulate import simulate

    settings = Simulation.checked({"slab": {"nodes": nodes}, "noise": {"displacement": 1e-3}})
    return finish(simulate(settings, folder))


def clocks():
    """The time, and the processor time of the whole process and of the window's own thread."""
    return np.array([time.perf_counter(), time.process_time(), time.thread_time()])


def longest_gaps(study, method):
    """By the stage that the fit was in when the gap began."""
    viewer = napari.Viewer()
    dock = show_dock(viewer)
    dock.open_files([study])
    dock.session.edit({"inference.method": method})
    dock.go(FIT)
    step = dock.step
    settle(viewer)
    wait_until(lambda: step.forms)
    rest(2)

    gaps, stage, last = {}, "idle", clocks()

    def tick():
        nonlocal last, stage
        now = clocks()
        gaps[stage] = np.maximum(gaps.get(stage, 0), now - last)
        if step.task.busy:
            stage = step.task.stage.text().split(":")[0]
        elif dock.session.run is not None:
            stage = "filling the docks"
        last = now

    timer = QTimer(interval=10, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(tick)
    timer.start()
    rest(2)
    stage = "pressing Fit"
    press(step, "Fit")
    wait_until(lambda: not step.task.busy, 3600)
    rest(3)
    timer.stop()
    if dock.session.run is None:
        sys.exit(f"The fit failed: {step.fitter.error}")
    viewer.close()
    return gaps


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--method", default="noise-aware")
    parser.add_argument("--nodes", type=int, default=17_000)
    parser.add_argument("--study", type=Path, help="in place of the simulated specimen")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        gaps = longest_gaps(options.study or simulated(options.nodes, folder), options.method)
    print("    gap  process   window  (ms; the last two are processor time within one gap)")
    for stage, times in gaps.items():
        print(*(f"{1e3 * seconds:7.0f} " for seconds in times), stage)
    worst = max(times[0] for times in gaps.values())
    print(f"Longest gap: {1e3 * worst:.0f} ms, {worst / gaps['idle'][0]:.0f} times that at rest.")
    return int(worst >= LIMIT)


if __name__ == "__main__":
    sys.exit(main())
