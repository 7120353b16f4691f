"""While workers run, only the window's thread collects garbage.

Python collects in whichever thread happens to allocate. A worker that so frees a Qt object holds
Qt's lock and waits for the interpreter, while the window holds that and waits for Qt's lock.
"""

import gc
from functools import cache

from qtpy.QtCore import QCoreApplication, QTimer

_WHOLE_EVERY = 120  # ticks; the others visit only young objects


class _Collector(QTimer):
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
