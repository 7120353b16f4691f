"""What the steps of the main dock share: a page, a status, and errors in words."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QHideEvent, QShowEvent
from qtpy.QtWidgets import QHBoxLayout, QVBoxLayout, QWidget

from napari_euclid.gui.forms import Fold
from napari_euclid.gui.scene import scene_of
from napari_euclid.gui.session import session_of, unwrapped
from napari_euclid.gui.tasks import in_words
from napari_euclid.gui.text import Message


@dataclass(frozen=True)
class Status:
    state: Literal["done", "missing", "optional", "warning", "stale", "busy", "failed"]
    text: str  # one short sentence: what is there, or what to do next


def _native(widget: Any) -> QWidget:
    return widget if isinstance(widget, QWidget) else widget.native


class Column(QWidget):
    """magicgui and Qt widgets, one under the other."""

    fold: Fold  # of a section

    def __init__(self) -> None:
        super().__init__()
        self.rows = QVBoxLayout(self)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setSpacing(4)
        self.rows.setAlignment(Qt.AlignmentFlag.AlignTop)
        self._held: list[Any] = []  # Qt does not keep a magicgui widget's Python half alive

    def add(self, *widgets: Any) -> None:
        """A list or tuple of widgets makes one row."""
        self._held += widgets
        for widget in widgets:
            if isinstance(widget, list | tuple):
                row = QHBoxLayout()
                for part in widget:
                    row.addWidget(_native(part))
                self.rows.addLayout(row)
            else:
                self.rows.addWidget(_native(widget))

    def section(self, title: str, *, folded: bool = False) -> "Column":
        """A column under a heading that folds it away."""
        body = Column()
        body.fold = Fold(title, body, expanded=not folded)
        self.add(body.fold)
        return body


class Step(Column):
    """One page of the main dock, which scrolls it and shows its message above it."""

    title = ""
    status_changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = unwrapped(viewer)
        self.session = session_of(viewer)
        self.scene = scene_of(viewer)
        self.message = Message()
        self.add(self.message)
        self.session.study_changed.connect(self._study_changed)

    def status(self) -> Status:
        """Asked after every change, so it must be quick."""
        raise NotImplementedError

    def refresh(self) -> None:
        """Redraw from the session: on entering, and on each edit while the step is shown."""

    def left(self) -> None:
        """The user went to another step, or closed the dock."""

    def say(self, text: str) -> None:
        self.message.note(text)

    def fail(self, text: str) -> None:
        self.message.error(text)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error beside the step, in words."""
        self.say("")
        try:
            yield
        except Exception as error:
            self.fail(in_words(error))

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.refresh()

    def hideEvent(self, event: QHideEvent) -> None:
        super().hideEvent(event)
        if not event.spontaneous():
            self.left()

    def _study_changed(self) -> None:
        if self.isVisible():
            self.refresh()
