"""The two docks of figures: the invariants that a test exercised, and the posterior."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from magicgui.widgets import CheckBox
from matplotlib.widgets import SpanSelector
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QHideEvent
from qtpy.QtWidgets import QMainWindow, QSizePolicy, QWidget

from napari_euclid._arrays import Floats
from napari_euclid._messages import Job, Progress
from napari_euclid.gui.fields import drop_down
from napari_euclid.gui.forms import column, scrolling
from napari_euclid.gui.plots import Plot
from napari_euclid.gui.runs import RunBanner, run_label
from napari_euclid.gui.scene import scene_of
from napari_euclid.gui.session import main_window, session_of, unwrapped
from napari_euclid.gui.step import Column
from napari_euclid.gui.tasks import Runner
from napari_euclid.gui.text import Words
from napari_euclid.mechanics.kinematics import AT_REST
from napari_euclid.results.figures import Chart, force_chart, invariant_chart, trace_chart
from napari_euclid.results.figures_invariants import invariant_label
from napari_euclid.results.figures_posterior import pair_chart, posterior_chart, runs_chart

if TYPE_CHECKING:
    from napari_euclid.mechanics.mesh import Mesh
    from napari_euclid.results.run import Run

SIDE_BY_SIDE = "Runs side by side"
_BELOW = Qt.DockWidgetArea.BottomDockWidgetArea
_ROOM_FOR_BOTH = 1600  # pixels of window; in a narrower one the two docks share a place, as tabs
_FIGURES: dict[str, Callable[["Run"], Chart]] = {
    "Histograms": posterior_chart,
    "Pair plot": pair_chart,
    "Forces": force_chart,
    "Convergence": lambda run: trace_chart(run.posterior.history),
}


def open_dock(viewer: Any, kind: Any) -> Any:
    """Open a dock in its `area`, or bring it back; the result is its widget."""
    viewer = unwrapped(viewer)
    window = viewer.window
    for widget in window.dock_widgets.values():
        if isinstance(widget, kind):
            widget.parentWidget().show()
            widget.parentWidget().raise_()
            return widget
    widget = kind(viewer)
    peers: list[Any] = [
        w for w in window.dock_widgets.values() if isinstance(w, InvariantsDock | PosteriorDock)
    ]
    beside = kind.area == "right"
    dock = window.add_dock_widget(
        widget, name=kind.title, area=kind.area, tabify=beside, add_vertical_stretch=False
    )
    if not beside and isinstance(main := main_window(viewer), QMainWindow):
        # Under the canvas alone: under the side docks too, the window outgrows a laptop's screen.
        main.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
        main.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        below = [p for w in peers if main.dockWidgetArea(p := w.parentWidget()) == _BELOW]
        if below and main.width() < _ROOM_FOR_BOTH:
            main.tabifyDockWidget(below[0], dock)
        elif below:
            widths = [each.widget().sizeHint().width() for each in (below[0], dock)]
            main.splitDockWidget(below[0], dock, Qt.Orientation.Horizontal)
            main.resizeDocks([below[0], dock], widths, Qt.Orientation.Horizontal)
        main.resizeDocks([dock], [int(0.44 * main.height())], Qt.Orientation.Vertical)
        if not below:  # the canvas is about to lose nearly half its height
            viewer.scene.camera.zoom *= 0.6
    dock.show()
    dock.raise_()
    return widget


def show_docks(viewer: Any) -> None:
    open_dock(viewer, InvariantsDock)
    open_dock(viewer, PosteriorDock)


class Page(QWidget):
    """A dock beside the main one, whose `body` scrolls."""

    title, area = "", "right"

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer, self.session = unwrapped(viewer), session_of(viewer)
        self.body = Column()
        self.body.setContentsMargins(4, 4, 4, 4)
        column(scrolling(column(self.body, QWidget(), stretch=1)), into=self, stretch=0)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(380, 600)


class RunFigures(Plot):
    """One of the current run's figures."""

    def __init__(self, viewer: Any, first: str, height: int) -> None:
        super().__init__(first, "No run yet: fit the study, or open a saved run.", height)
        self._session = session_of(viewer)
        self.choice = drop_down([*_FIGURES, SIDE_BY_SIDE], value=first)
        self.put_above(self.choice.native)
        self.choice.changed.connect(self._choose)
        self._session.runs_changed.connect(self._choose)
        self._choose()

    def _choose(self) -> None:
        session, self.name = self._session, self.choice.value
        self.choice.native.setVisible(session.run is not None)
        if session.run is None:
            self.clear()
        elif self.name == SIDE_BY_SIDE:
            self.draw(runs_chart({run_label(session, run): run for run in session.runs}))
        else:
            self.draw(_FIGURES[self.name](session.run))


class PosteriorDock(QWidget):
    """Each parameter's histogram and interval, under the reasons to doubt them."""

    title, area = "Posterior", "bottom"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.banner = RunBanner(napari_viewer)
        self.plot = RunFigures(napari_viewer, "Histograms", 170)
        column(self.banner, self.plot, into=self, stretch=1)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)

    def sizeHint(self) -> QSize:
        return QSize(560, 290)


class InvariantsDock(QWidget):
    """The densities of the law's invariants. A range dragged on one lights up its elements."""

    title, area = "Invariants", "bottom"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._session, self._maps = session_of(napari_viewer), scene_of(napari_viewer).maps
        self._mesh: Mesh | None = None
        self._values: Mapping[str, Floats] = {}  # (snapshots, E)
        self._selectors: list[SpanSelector] = []
        self._source, self._fitted, self._lit = "", True, False
        self.plot = Plot("invariants", height=170)
        self.smoothing = Runner(self)
        self.smoothing.failed.connect(self.plot.clear)
        self.one = CheckBox(text="This snapshot", tooltip="Otherwise all snapshots together.")
        self.plot.tools.insertWidget(0, self.one.native)
        self.caption = Words()
        column(self.caption, self.plot, into=self, stretch=1)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)
        self.plot.drawn.connect(self._attach)
        self.one.changed.connect(self._draw)
        self._session.snapshot_changed.connect(self._snapshot_changed)
        self._session.runs_changed.connect(self._show_run)
        self._session.quality_changed.connect(self.show_checks)
        self._session.study_changed.connect(self._describe)
        self._draw()

    def sizeHint(self) -> QSize:
        return QSize(360, 290)

    def brush(self, name: str, low: float, high: float) -> None:
        """Light up the cells whose invariant, less its value at rest, is in a range."""
        for selector in self._selectors:
            if selector.ax.get_label() != name or low >= high:
                selector.clear()
        if self._mesh is None or low >= high:
            self._unlight()
            self._describe()
            return
        change = self._values[name] - AT_REST[name]
        cells = np.asarray(((change >= low) & (change <= high)).any(axis=0))
        self._maps.highlight(self._mesh, cells)
        self._lit = True
        self.caption.setText(
            f"{cells.sum():,} of {len(cells):,} elements reach {invariant_label(name)} from"
            f" {low:.3g} to {high:.3g}. Click to clear."
        )

    def hideEvent(self, event: QHideEvent) -> None:
        super().hideEvent(event)
        if not event.spontaneous() and not self.window().isHidden():
            self._unlight()

    def _show_run(self) -> None:
        self._fitted = True
        self._draw()

    def show_checks(self) -> None:
        self._fitted = False
        self._draw()

    def _snapshot_changed(self) -> None:
        if self.one.value:
            self._draw()

    def _draw(self) -> None:
        self._unlight()
        self.smoothing.stop()
        self.plot.clear("Nothing yet: run the checks or a fit.")
        run, quality = self._session.run, self._session.quality
        self._mesh, states = None, {}
        if run is not None and (self._fitted or quality is None):
            self._source, self._mesh = "Fitted", run.mesh
            states = {state.number: state.invariants for state in run.states}
        elif quality is not None:
            self._source, self._mesh = "Measured", quality.mesh
            states = {m.number: {n: m.cells[n] for n in quality.invariants} for m in quality.maps}
        self.one.native.setVisible(bool(states))
        number = self._session.snapshot + 1
        shown = [values for n, values in states.items() if not self.one.value or n == number]
        if self._mesh is None or not shown:
            self._mesh = None
            self.plot.clear(f"Snapshot {number} was left out." if states else None)
        else:
            self.plot.clear("Estimating the densities.")
            self._values = {name: np.stack([state[name] for state in shown]) for name in shown[0]}
            self.smoothing.start(_densities(self._values, self._mesh), self.plot.draw)
        self._describe()

    def _describe(self) -> None:
        session = self._session
        study = (
            session.run.study if session.run and self._source == "Fitted" else session.quality_study
        )
        stale = " (stale)" if study is not None and session.is_stale(study) else ""
        hint = f"{self._source} invariants{stale}. Drag to light up a range."
        self.caption.setText("" if self._mesh is None else hint)

    def _unlight(self) -> None:
        if self._lit:
            self._lit = False
            self._maps.highlight(None, None)

    def _attach(self) -> None:
        for selector in self._selectors:
            selector.disconnect_events()
        self._selectors = []
        for axes in self.plot.figure.axes:
            limits = axes.get_xlim()
            chosen = partial(self.brush, str(axes.get_label()))
            shade = {"facecolor": "gold", "alpha": 0.35}
            self._selectors.append(
                SpanSelector(axes, chosen, "horizontal", interactive=True, props=shade)
            )
            axes.set_xlim(limits)


def _densities(values: Mapping[str, Floats], mesh: "Mesh") -> Job[Chart]:
    yield Progress("estimating the densities")
    return invariant_chart(values, mesh.volumes.sum(axis=1))
