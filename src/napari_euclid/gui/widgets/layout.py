"""Columns, bars and folds of Qt and magicgui widgets."""

from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QToolButton,
    QVBoxLayout,
    QWidget,
)


def column(*widgets: Any, into: QWidget | None = None, stretch: int | None = None) -> QWidget:
    """Qt or magicgui widgets, one under the other; the one at `stretch` takes the spare room."""
    box = QWidget() if into is None else into
    layout = QVBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(5)
    for k, widget in enumerate(widgets):
        layout.addWidget(native(widget), int(k == stretch))
    # A magicgui widget must outlive its native one.
    box.parts = widgets  # type: ignore[attr-defined]
    return box


def bar(*widgets: Any, into: QWidget | None = None) -> QWidget:
    """Widgets close together, side by side."""
    box = QWidget() if into is None else into
    layout = QHBoxLayout(box)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for widget in widgets:
        layout.addWidget(native(widget))
    return box


def scrolling(widget: QWidget) -> QScrollArea:
    """Lets a dock shrink below the height of its content."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    # Aligning a layout to the top would cut off wrapped text, so a spacer takes the spare room.
    page = QWidget()
    rows = QVBoxLayout(page)
    rows.setContentsMargins(0, 0, 3, 0)
    rows.addWidget(widget)
    rows.addStretch()
    area.setWidget(page)
    OutOfSight(area)
    return area


class OutOfSight(QPushButton):
    """Stands under a page that has a warning or an error out of sight, and scrolls to it."""

    def __init__(self, area: QScrollArea) -> None:
        super().__init__(area)
        self._area, self._due = area, QTimer(self, singleShot=True, interval=30)
        self.setStyleSheet("QPushButton { background: #eba014; color: black; padding: 2px 10px; }")
        self.hide()
        self._due.timeout.connect(self._look)
        self.clicked.connect(self._scroll)
        area.widget().installEventFilter(self)  # type: ignore[union-attr]
        area.viewport().installEventFilter(self)

    def eventFilter(self, _: QObject, event: QEvent) -> bool:
        kinds = QEvent.Type
        if event.type() in (kinds.Move, kinds.Resize, kinds.LayoutRequest, kinds.Show):
            self._due.start()
        return False

    def _beyond(self) -> list[tuple[int, QLabel]]:
        """The bands whose first line is out of sight, each with its height in the view."""
        view, line = self._area.viewport(), self.fontMetrics().height()
        bands = [
            (band.mapTo(view, band.rect().topLeft()).y(), band)
            for band in view.findChildren(QLabel)
            if getattr(band, "kind", "") in ("warning", "error") and band.isVisible()
        ]
        hidden = [(y, b) for y, b in bands if not -b.height() + line < y < view.height() - line]
        return sorted(hidden, key=lambda entry: entry[0])

    def _look(self) -> None:
        view, bands = self._area.viewport(), self._beyond()
        self.setVisible(bool(bands))
        if bands:
            above = bands[0][0] < 0
            count = sum((y < 0) == above for y, _ in bands)
            noun = "warning" if count == 1 else "warnings"
            self.setText(f"↑ {count} {noun} above" if above else f"↓ {count} {noun} below")
            height = self.sizeHint().height()
            self.setGeometry(0, self._area.height() - height, view.width(), height)
        # Below the page, it neither covers a control nor moves one.
        self._area.setViewportMargins(0, 0, 0, self.height() * bool(bands))

    def _scroll(self) -> None:
        for y, _ in self._beyond()[:1]:
            slider = self._area.verticalScrollBar()
            slider.setValue(slider.value() + y - 4)


class Fold(QWidget):
    """Widgets that stay folded away under a title."""

    def __init__(self, title: str, *widgets: Any, expanded: bool = False) -> None:
        super().__init__()
        self.button = QToolButton()
        self.button.setText(title)
        self.button.setCheckable(True)
        self.button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
        self.button.setStyleSheet("QToolButton { border: none; background: transparent; }")
        self.body = column(*widgets)
        self.body.setContentsMargins(12, 0, 0, 0)
        column(self.button, self.body, into=self)
        self.button.toggled.connect(self.expand)
        self.expand(expanded)

    def expand(self, expanded: bool = True) -> None:
        self.button.setChecked(expanded)
        self.button.setArrowType(Qt.ArrowType.DownArrow if expanded else Qt.ArrowType.RightArrow)
        self.body.setVisible(expanded)


class WidgetColumn(QWidget):
    """magicgui and Qt widgets, one under the other."""

    fold: Fold  # of a section

    def __init__(self) -> None:
        super().__init__()
        self.rows = QVBoxLayout(self)
        self.rows.setContentsMargins(0, 0, 0, 0)
        self.rows.setSpacing(4)
        self._held: list[Any] = []  # Qt does not keep a magicgui widget's Python half alive

    def add(self, *widgets: Any) -> None:
        """A list or tuple of widgets makes one row."""
        self._held += widgets
        for widget in widgets:
            if isinstance(widget, list | tuple):
                row = QHBoxLayout()
                for part in widget:
                    row.addWidget(native(part))
                self.rows.addLayout(row)
            else:
                self.rows.addWidget(native(widget))

    def section(self, title: str, *, folded: bool = False) -> "WidgetColumn":
        """A column under a heading that folds it away."""
        body = WidgetColumn()
        body.fold = Fold(title, body, expanded=not folded)
        self.add(body.fold)
        return body


def native(widget: Any) -> QWidget:
    return widget if isinstance(widget, QWidget) else widget.native


def nearest_with(widget: QWidget, attribute: str) -> Any:
    """That attribute of the nearest widget round this one that has it; None if none has."""
    owner = widget.parentWidget()
    while owner is not None and not hasattr(owner, attribute):
        owner = owner.parentWidget()
    return getattr(owner, attribute, None)
