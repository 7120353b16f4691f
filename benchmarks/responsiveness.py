"""How long the window freezes in each step, at the paper's size: the longest gap of a 10 ms timer.

    xvfb-run -a python benchmarks/responsiveness.py [--nodes N | --study PATH] [--run FOLDER]

It opens a study, visits every step and map in a slice and in 3D, fits, saves and reopens. With
--run, a saved run of the study stands in for the fit. The default specimen is simulated.

On a busy machine the clock says little. The processor time of the window's own thread is then the
least that a gap would last, and that of the whole process the most.
"""

import argparse
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import napari
import numpy as np
from qtpy.QtCore import Qt, QTimer

from napari_euclid._messages import finish
from napari_euclid.gui.main_dock import CHECKS, DATA, FIT, RESULTS, show_dock
from napari_euclid.gui.state import recent
from napari_euclid.gui.widgets.manual import show_manual
from napari_euclid.gui.widgets.tasks import pool

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gui.driving import press, rest, wait_until
from gui.whole_way import open_tab, turn_to

LIMIT = 0.5  # seconds


def simulated(nodes, folder):
    from napari_euclid.virtual.settings import Simulation
    from napari_euclid.workflows.simulate import simulate

    settings = Simulation.checked({"slab": {"nodes": nodes}, "noise": {"displacement": 1e-3}})
    return finish(simulate(settings, folder))


def clocks():
    """The time, and the processor time of the whole process and of the window's own thread."""
    return np.array([time.perf_counter(), time.process_time(), time.thread_time()])


class Watch:
    """Keeps the longest gap of each action."""

    def __init__(self):
        self.gaps, self._doing, self._last = {}, None, clocks()
        self._timer = QTimer(interval=10, timerType=Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    @contextmanager
    def __call__(self, doing):
        """Until the workers that the action started have ended, and their results are drawn."""
        self._doing, self._last = doing, clocks()
        yield
        for _ in range(3):
            rest(0.15)
            wait_until(lambda: not pool().activeThreadCount(), 3600)
        self._tick()
        self._doing = None

    def _tick(self):
        now = clocks()
        if self._doing:
            self.gaps[self._doing] = np.maximum(self.gaps.get(self._doing, 0), now - self._last)
        self._last = now


def each_entry(watch, box, doing):
    for name in box.choices:
        with watch(f"{doing}: {name}"):
            box.value = name


def set_up(dock, watch, study):
    with watch("opening the study"):
        dock.open_files([study])
    for tab in (*range(1, dock.step.tabs.count()), 0):
        with watch(f"Data: {dock.step.tabs.tabText(tab)}"):
            open_tab(dock.step, tab)
    for view in ("", " in 3D"):
        for index in range(RESULTS):
            with watch(dock.steps[index].title + view):
                turn_to(dock, index)
        turn_to(dock, DATA)
        for button in ("Deformed", "Deformed", "2D/3D"):
            with watch(button + view):
                press(dock, button)
    with watch("another snapshot"):
        dock.session.set_snapshot(dock.session.snapshot_count - 1)
    with watch("an edit, and Undo"):
        dock.session.edit({"boundary.0.margin": 0.5})
        rest(0.1)
        press(dock, "Undo")
    turn_to(dock, CHECKS)
    with watch("running the checks"):
        press(dock.step, "Run the checks")
    each_entry(watch, dock.step.maps.choice, "Checks")


def fit(dock, watch):
    """Also tells how the time left was foreseen."""
    turn_to(dock, FIT)
    fitter, readings = dock.step.fitter, []
    fitter.progressed.connect(lambda _: readings.append(fitter.pace.reading()))
    with watch("fitting"):
        press(dock.step, "Fit")
    if fitter.error:
        sys.exit(f"The fit failed: {fitter.error}")
    whole = readings[-1].gone
    for share in (0.25, 0.5, 0.75):
        then = next(one for one in readings if one.gone >= share * whole)
        print(f"Bar at {then.share:.0%}, '{then}'; {whole - then.gone:.0f} s were left.")


def results(dock, watch, folder):
    with watch("Results"):
        turn_to(dock, RESULTS)
    each_entry(watch, dock.step.maps.choice, "Results")
    each_entry(watch, dock.step.figures.choice, "Figure")
    with watch("Show docks"):
        press(dock.step, "Show docks")
    with watch("Help"):
        press(dock.file_bar, "Help")
    with watch("Help: the method's equations"):
        manual = show_manual(dock, "method.md")
        wait_until(lambda: "Typesetting" not in manual.text.toPlainText(), 60)
    manual.close()
    with watch("saving the study"):
        dock.session.save(folder / "study.toml")
    with watch("saving the run"):
        dock.step.save(folder / "run")
    with watch("opening the run"):
        dock.open_files([folder / "run"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--nodes", type=int, default=17_000)
    parser.add_argument("--study", type=Path, help="in place of the simulated specimen")
    parser.add_argument("--run", type=Path, help="in place of the fit")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        recent.list_file = lambda: folder / "recent.json"
        study = options.study or simulated(options.nodes, folder / "data")
        viewer = napari.Viewer()
        viewer.window.resize(1366, 768)
        dock, watch = show_dock(viewer), Watch()
        rest(1)
        with watch("at rest"):
            pass
        set_up(dock, watch, study)
        if options.run:
            with watch("adding a run"):
                dock.steps[RESULTS].open(options.run)
        else:
            fit(dock, watch)
        results(dock, watch, folder / "saved")
        viewer.close()
    print("  clock  process   window  (ms; the last two are processor time within one gap)")
    for doing, times in watch.gaps.items():
        print(*(f"{1e3 * seconds:7.0f} " for seconds in times), doing)
    worst = np.max(list(watch.gaps.values()), axis=0)
    print(*(f"{1e3 * seconds:7.0f} " for seconds in worst), "the longest")
    return int(worst[0] >= LIMIT)


if __name__ == "__main__":
    sys.exit(main())
