"""Opening a dock: beside the canvas as a tab, or under it."""

from typing import TYPE_CHECKING, Any, cast

from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

from napari_euclid.gui.state.session import session_of
from napari_euclid.gui.state.viewers import main_window, unwrapped
from napari_euclid.gui.widgets.layout import Column, column, scrolling

if TYPE_CHECKING:
    pass

_BELOW = Qt.DockWidgetArea.BottomDockWidgetArea
_ROOM_FOR_BOTH = 1600  # pixels of window; in a narrower one the two docks share a place, as tabs
_SHARE_BELOW = 0.44  # of the window's height


def open_dock(viewer: Any, kind: Any) -> Any:
    """Open a dock in its `area`, or bring it back; the result is its widget."""
    viewer = unwrapped(viewer)
    others = list(viewer.window.dock_widgets.values())
    widget = next((other for other in others if isinstance(other, kind)), None)
    if widget is None:
        widget, beside = kind(viewer), kind.area == "right"
        dock = viewer.window.add_dock_widget(
            widget, name=kind.title, area=kind.area, tabify=beside, add_vertical_stretch=False
        )
        if not beside:
            peers = [w.parentWidget() for w in others if getattr(w, "area", None) == kind.area]
            _place_below(viewer, dock, peers)
    widget.parentWidget().show()
    widget.parentWidget().raise_()
    return widget


def _place_below(viewer: Any, dock: QDockWidget, peers: list[QDockWidget]) -> None:
    main = cast(QMainWindow, main_window(viewer))
    # Under the canvas alone: under the side docks too, the window outgrows a laptop's screen.
    main.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
    main.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
    peer = next((one for one in peers if main.dockWidgetArea(one) == _BELOW), None)
    if peer is None:  # the canvas is about to lose that share of its height
        viewer.scene.camera.zoom *= 1 - _SHARE_BELOW
    elif main.width() < _ROOM_FOR_BOTH:
        main.tabifyDockWidget(peer, dock)
    else:
        widths = [each.widget().sizeHint().width() for each in (peer, dock)]
        main.splitDockWidget(peer, dock, Qt.Orientation.Horizontal)
        main.resizeDocks([peer, dock], widths, Qt.Orientation.Horizontal)
    main.resizeDocks([dock], [int(_SHARE_BELOW * main.height())], Qt.Orientation.Vertical)


class Page(QWidget):
    """A dock beside the main one, whose `body` scrolls."""

    title, area = "", "right"

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer, self.session = unwrapped(viewer), session_of(viewer)
        self.body = Column()
        self.body.setContentsMargins(4, 4, 4, 4)
        column(scrolling(self.body), into=self, stretch=0)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(380, 600)
