import gc
import threading
import time

import pytest
from gui.driving import press, wait_until
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QApplication, QWidget

from napari_euclid._messages import InputError, Progress
from napari_euclid.gui.widgets.tasks import Runner, TaskPanel, as_job, pool


@pytest.fixture
def panel(qtbot):
    panel = TaskPanel()
    qtbot.addWidget(panel)
    panel.show()
    return panel


def endless(closed_in):
    try:
        while True:
            time.sleep(0.002)
            yield Progress("counting", 1200, 5000)
    finally:
        closed_in.append(threading.get_ident())


def test_a_job_runs_in_a_worker_and_its_result_arrives_in_the_main_thread(panel):
    threads = []
    panel.start(
        as_job("asking", threading.get_ident), lambda t: threads.extend([t, threading.get_ident()])
    )
    wait_until(lambda: not panel.busy)
    assert threads[0] != threads[1] == threading.get_ident()
    assert not panel.stop_button.isVisible()


def test_stop_closes_the_job_in_its_own_thread(panel):
    closed_in, results = [], []
    panel.start(endless(closed_in), results.append)
    wait_until(lambda: panel.stage.text() == "Counting: 1,200 of 5,000")
    press(panel, "Stop")
    wait_until(lambda: not panel.busy)
    assert (results, panel.message.text()) == ([], "Stopped.")
    assert closed_in[0] != threading.get_ident()


def test_a_new_job_takes_the_place_of_the_running_one(panel):
    release, results = threading.Event(), []
    panel.start(as_job("waiting", release.wait), results.append)
    wait_until(lambda: panel.stage.text() == "Waiting")
    panel.start(as_job("adding", sum, [1, 2]), results.append)
    wait_until(lambda: not panel.busy)
    release.set()
    pool().waitForDone()
    QApplication.processEvents()
    assert results == [3]


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (InputError("No <b>bold</b> file."), "No <b>bold</b> file."),
        (RuntimeError("singular"), "RuntimeError: singular"),
        (SystemExit(1), "unexpected error"),
        (MemoryError(), "more memory"),
        (PermissionError(13, "Permission denied", "a.csv"), "a.csv cannot be used"),
    ],
)
def test_an_error_is_told_in_plain_text(panel, error, words):
    def fail():
        raise error

    panel.start(as_job("failing", fail))
    wait_until(lambda: not panel.busy)
    assert words in panel.message.text()
    assert panel.message.isVisible()
    assert panel.message.textFormat() == Qt.TextFormat.PlainText


@pytest.mark.parametrize("gone", ["panel", "window"])
def test_destroying_the_panel_or_the_window_ends_the_job(qapp, gone):
    panel, window, closed_in = TaskPanel(), QWidget(), []
    panel.runner.stop_with(window)
    panel.start(endless(closed_in))
    wait_until(lambda: "Counting" in panel.stage.text())
    (panel if gone == "panel" else window).deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    wait_until(lambda: closed_in, seconds=20)
    assert len(closed_in) == 1


def test_a_worker_never_frees_the_windows_garbage(qtbot):
    class Cycle:
        def __del__(self):
            freed_in.append(threading.current_thread())

    def litter():
        for _ in range(5000):  # enough to set off several collections
            cycle = Cycle()
            cycle.itself = cycle

    freed_in, runner = [], Runner()
    runner.start(as_job("littering", litter))
    qtbot.waitUntil(lambda: not runner.busy and gc.isenabled() and bool(freed_in))
    assert set(freed_in) == {threading.main_thread()}
