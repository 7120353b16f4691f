"""A choice of maps on the specimen, snapshot by snapshot."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QPushButton, QSizePolicy, QWidget

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError, Notice
from napari_euclid.gui.state.closing import home_folder
from napari_euclid.gui.state.session import session_of
from napari_euclid.gui.view.coordinates import slice_plane
from napari_euclid.gui.view.scene import scene_of
from napari_euclid.gui.widgets.fields import drop_down, offer
from napari_euclid.gui.widgets.figure_saving import ask_for_figure, tell_saved
from napari_euclid.gui.widgets.layout import bar, column
from napari_euclid.gui.widgets.tasks import TaskPanel, as_job, in_words
from napari_euclid.gui.widgets.text import Message
from napari_euclid.results.figures.chart import Chart

NO_MAP = "No map"

# Draws the snapshot at a position, deformed or not. It may return a remark.
Painter = Callable[[int, bool], str | None]


def about_zero(values: Floats) -> dict[str, Any]:
    """The style of a map whose sign matters."""
    known = np.abs(values[np.isfinite(values)])
    reach = float(np.percentile(known, 99.5)) if len(known) else 1.0
    return {"colormap": "coolwarm", "limits": (-reach, reach)}


def _saved(make: Callable[[], Chart], path: Path, width: float) -> Chart:
    chart = make()
    chart.save(path, width)
    return chart


class MapChooser(QWidget):
    """Its snapshot follows the session's, where the result has that one."""

    snapshot_changed = Signal()

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._session, self._scene = session_of(viewer), scene_of(viewer)
        self._maps, self._deformed = self._scene.maps, self._scene.deformed
        self._dims = viewer.dims
        self._painters: Mapping[str, Painter] = {}
        self._numbers: list[int] = []
        self.choice = drop_down([NO_MAP], tooltip="What to draw on the specimen.")
        self.snapshot = drop_down([])
        self.message = Message()
        self.save, self.saving = QPushButton("Save map…"), TaskPanel()
        self.save.setToolTip("This slice, or in 3D the mid-plane, with its scales, for a paper.")
        self.save.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self.save.clicked.connect(self._ask_where)
        column(bar(self.choice, self.save), self.snapshot, self.message, self.saving, into=self)
        self.choice.changed.connect(self.paint)
        self._scene.changed.connect(self._scene_changed)
        self.snapshot.changed.connect(self._snapshot_chosen)
        self._session.snapshot_changed.connect(self._follow)

    @property
    def index(self) -> int:
        """The chosen snapshot's position in the result."""
        return self._numbers.index(self.snapshot.value)

    def offer(self, painters: Mapping[str, Painter], numbers: Sequence[int]) -> None:
        """The maps by name, and the number of each snapshot that they can show."""
        self._painters, self._numbers = painters, list(numbers)
        offer(self.choice, [NO_MAP, *painters])
        offer(self.snapshot, [(f"Snapshot {number}", number) for number in numbers])
        # The main dock's slider serves, unless the result has other snapshots than the study.
        self.snapshot.native.setVisible(
            list(numbers) != list(range(1, self._session.snapshot_count + 1))
        )
        if numbers:
            current = self._session.snapshot + 1
            with self.snapshot.changed.blocked():
                self.snapshot.value = current if current in numbers else numbers[-1]
        self.paint()

    def paint(self) -> None:
        self._paint()
        self.save.setEnabled(self._maps.chart is not None)

    def _ask_where(self) -> None:
        chart, plane = self._maps.chart, slice_plane(self._dims)
        name = home_folder(self._session) / re.sub(r"\W+", "-", self.choice.value.lower())
        try:
            if chart is not None and (answer := ask_for_figure(self, name)):
                job = as_job("drawing the map", _saved, partial(chart, plane), *answer)
                self.saving.start(job, partial(tell_saved, self.saving.message, answer[0]))
        except InputError as error:
            self.saving.fail(str(error))

    def _paint(self) -> None:
        self.message.clear()
        if not self.isVisible():
            return
        if self.choice.value not in self._painters or not self._numbers:
            self._maps.clear()
            return
        try:
            remark = self._painters[self.choice.value](self.index, self._scene.deformed)
            self.message.note(remark or "")
        except Exception as error:
            self._maps.clear()
            self.message.error(in_words(error))

    def show_notice(self, notice: Notice, name: str | None = None) -> None:
        """Go to a warning's snapshot and place, and to the map of this `name`."""
        if notice.snapshot is not None and notice.snapshot < len(self._numbers):
            self.snapshot.value = self._numbers[notice.snapshot]
        if name in self._painters:
            self.choice.value = name
        self._maps.show_place(notice.place)

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self.choice.value != NO_MAP:
            self.paint()

    def _snapshot_chosen(self) -> None:
        if self.snapshot.value <= self._session.snapshot_count:
            self._session.set_snapshot(self.snapshot.value - 1)
        if self.choice.value != NO_MAP:
            self.paint()
        self.snapshot_changed.emit()

    def _scene_changed(self) -> None:
        if self._deformed != self._scene.deformed:
            self._deformed = self._scene.deformed
            if self.choice.value != NO_MAP:
                self.paint()

    def _follow(self) -> None:
        if self._session.snapshot + 1 in self._numbers:
            self.snapshot.value = self._session.snapshot + 1
