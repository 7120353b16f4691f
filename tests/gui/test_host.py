"""The plugin leaves napari and Python as it found them."""

import gc
import threading

from gui.driving import canvas, wait_until
from qtpy.QtCore import Qt, QThreadPool
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_euclid._messages import Progress
from napari_euclid.gui.main_dock import show_dock
from napari_euclid.gui.state.fitting import fitter_of
from napari_euclid.gui.view.mouse import Tool
from napari_euclid.gui.widgets.tasks import pool


def settings():
    shared = QThreadPool.globalInstance()
    threads = shared.maxThreadCount(), shared.stackSize(), shared.activeThreadCount()
    return gc.get_threshold(), gc.isenabled(), threads, threading.stack_size()


def test_a_job_has_a_large_stack_and_leaves_the_hosts_settings_as_they_were(viewer):
    wait_until(gc.isenabled, 20)  # an earlier test's last worker has ended
    before, seen, release = settings(), [], threading.Event()

    def job():
        yield Progress("waiting")
        release.wait()

    fitter = fitter_of(viewer)
    fitter.progressed.connect(lambda _: seen.append((settings(), pool().activeThreadCount())))
    fitter.start(job())
    wait_until(lambda: seen)
    release.set()
    wait_until(lambda: not fitter.busy and settings() == before, 20)
    # Meanwhile the window's thread collects the garbage, in Python's place.
    assert seen[0][0] == (before[0], False, *before[2:])
    assert seen[0][1] >= 1
    assert pool().stackSize() >= 8 * 2**20


def test_undo_is_ours_only_in_a_dock_or_with_one_of_our_tools(viewer, session):
    def press_undo(widget):
        widget.window().activateWindow()
        widget.setFocus()
        wait_until(lambda: QApplication.focusWidget() is widget, seconds=20)
        QTest.keyClick(widget, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
        return len(hosts), session.study.inference.seed

    hosts = []
    viewer.bind_key("Control-Z", hosts.append)
    dock = show_dock(viewer)
    for seed in (1, 2, 3):
        session.edit({"inference.seed": seed})
    assert press_undo(canvas(viewer)) == (1, 3)
    assert press_undo(dock) == (1, 2)
    dock.scene.mouse.use(Tool("Brush", "", print))
    assert press_undo(canvas(viewer)) == (1, 1)
    dock.scene.mouse.use(None)
    assert press_undo(canvas(viewer)) == (2, 1)
