"""Working a real viewer as a user does: with mouse and key events. The benchmarks use it too."""

import time

import numpy as np
from qtpy.QtCore import QEvent, QPoint, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QAbstractButton, QApplication, QWidget

from napari_euclid.gui.state.viewers import main_window
from napari_euclid.gui.view.scene import scene_of

LEFT = Qt.MouseButton.LeftButton


def wait_until(condition, seconds=120):
    end = time.monotonic() + seconds
    QApplication.processEvents()
    while not condition():
        assert time.monotonic() < end, "the window did not get there in time"
        time.sleep(0.01)  # QTest.qWait would keep the workers from running
        QApplication.processEvents()
    QApplication.processEvents()


def rest(seconds):
    end = time.monotonic() + seconds
    wait_until(lambda: time.monotonic() > end)


def settle(viewer):
    """Wait until the study's files are read and drawn."""
    scene = scene_of(viewer)
    wait_until(lambda: not (scene.specimen.task.busy or scene.layers.busy), 600)


def drawn(viewer):
    """Wait for a frame. None comes while layers are made, and only a frame updates the camera."""
    wait_until(lambda: not scene_of(viewer).layers.busy)
    canvas(viewer).repaint()


def canvas(viewer):
    widgets = main_window(viewer).findChildren(QWidget)
    return next(w for w in widgets if w.inherits("QOpenGLWidget") and w.isVisible())


def pixel(viewer, point):
    """Where a camera that does not mirror sees the point x, y, z."""
    camera, dims, widget = viewer.scene.camera, viewer.dims, canvas(viewer)
    if dims.ndisplay == 3:
        ahead, up = np.array(camera.view_direction[::-1]), np.array(camera.up_direction[::-1])
        offset = np.array(point) - camera.center[::-1]
        right, down = offset @ np.cross(ahead, up), -offset @ up
    else:
        down, right = np.array(point)[::-1][list(dims.displayed)] - camera.center[1:]
    return QPoint(
        round(widget.width() / 2 + camera.zoom * right),
        round(widget.height() / 2 + camera.zoom * down),
    )


def look(viewer, direction, up=(0, -1, 0)):
    """Turn to 3D, and look along x, y, z."""
    viewer.dims.ndisplay = 3
    drawn(viewer)
    viewer.reset_view(margin=0.2)
    viewer.scene.camera.set_view_direction(tuple(direction[::-1]), tuple(up[::-1]))
    drawn(viewer)


def click(viewer, point):
    drawn(viewer)
    QTest.mouseClick(canvas(viewer), LEFT, pos=pixel(viewer, point))


def drag(viewer, start, end, steps=4):
    drawn(viewer)
    path = [pixel(viewer, point) for point in np.linspace(start, end, steps + 1)]
    drag_pixels(canvas(viewer), path)
    drawn(viewer)


def drag_pixels(widget, path):
    QTest.mousePress(widget, LEFT, pos=path[0])
    for spot in path[1:]:
        time.sleep(0.012)  # napari drops moves that follow each other faster
        place, free = QPointF(spot), Qt.KeyboardModifier.NoModifier
        event = QMouseEvent(
            QEvent.Type.MouseMove, place, widget.mapToGlobal(place), Qt.NoButton, LEFT, free
        )
        QApplication.sendEvent(widget, event)
        QApplication.processEvents()
    QTest.mouseRelease(widget, LEFT, pos=path[-1])
    QApplication.processEvents()


def press(parent, text):
    """Click the one visible button with this text."""
    QApplication.processEvents()
    found = [b for b in parent.findChildren(QAbstractButton) if b.text() == text and b.isVisible()]
    assert len(found) == 1, f"{len(found)} visible buttons read {text!r}"
    assert found[0].isEnabled(), f"the button {text!r} is disabled"
    QTest.mouseClick(found[0], LEFT, pos=QPoint(8, found[0].height() // 2))
    QApplication.processEvents()


def type_in(box, text):
    """Replace a text field's content, and press Enter."""
    box = getattr(box, "native", box)
    box.selectAll()
    QTest.keyClick(box, Qt.Key.Key_Delete)
    QTest.keyClicks(box, text)
    QTest.keyClick(box, Qt.Key.Key_Return)
