"""Steering Python's garbage collector, so that it neither deadlocks nor freezes the window."""

import gc
from functools import cache
from typing import Any

from qtpy.QtCore import QCoreApplication, QTimer

from napari_euclid.gui.state.viewers import main_window

_WHOLE_EVERY = 120  # ticks; the others visit only young objects


class _Collector(QTimer):
    """While workers run, only the window's thread collects.

    Python collects in whichever thread happens to allocate. A worker that so frees a Qt object
    holds Qt's lock and waits for the interpreter, while the window holds that and waits for Qt's.
    """

    def __init__(self) -> None:
        super().__init__(QCoreApplication.instance(), interval=250)
        self._ticks = 0
        self.timeout.connect(self._collect)

    def take_over(self) -> None:
        if gc.isenabled():
            gc.disable()
            self._ticks = 0
            self.start()

    def hand_back(self) -> None:
        if self.isActive():
            self.stop()
            gc.collect(1)  # or the last worker, as it ends, might
            gc.enable()

    def _collect(self) -> None:
        self._ticks += 1
        gc.collect(1 if self._ticks % _WHOLE_EVERY else 2)


collector = cache(_Collector)


def spare_older_objects(viewer: Any) -> None:
    """Collections pass over what exists now, until the window or one of its present layers goes.

    napari collects whenever a layer is removed, which takes half a second among the objects that
    JAX, VTK and napari itself make on being imported.
    """
    if (window := main_window(viewer)) is None:
        return
    present = {id(layer) for layer in viewer.layers}

    def removing(event: Any) -> None:
        if id(viewer.layers[event.index]) in present:
            gc.unfreeze()

    viewer.layers.events.removing.connect(removing)
    window.destroyed.connect(lambda: gc.unfreeze())
    gc.freeze()
