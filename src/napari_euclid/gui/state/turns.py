"""Slow work that only the window's own thread can do, one piece at a time."""

import time
from collections.abc import Callable

from qtpy.QtCore import QObject, QTimer

_LATE = 0.06  # seconds


class Turn(QTimer):
    """Once started, does its work after a pause in which the window had little else to do.

    Qt would run all that is due, and paint, before it looked at the mouse again.
    """

    def __init__(self, parent: QObject | None, work: Callable[[], object], pause: int = 40) -> None:
        super().__init__(parent, singleShot=True, interval=pause)
        self._work, self._due = work, 0.0
        self.timeout.connect(self._take)

    def start(self) -> None:  # type: ignore[override]
        self._due = time.monotonic() + self.interval() / 1e3
        super().start()

    def _take(self) -> None:
        if time.monotonic() > self._due + _LATE:
            self.start()
        else:
            self._work()


def in_turns(parent: QObject, first: Callable[[], object], *others: Callable[[], object]) -> None:
    """Each in a turn of its own, for as long as `parent` lives."""

    def work() -> None:
        turn.deleteLater()
        first()
        if others:
            in_turns(parent, *others)

    turn = Turn(parent, work)
    turn.start()
