"""A matplotlib canvas in napari's theme, which saves its figure and its numbers."""

from collections.abc import Callable

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.spines import Spine
from matplotlib.text import Text
from qtpy.QtCore import QEvent, QSize, Qt, Signal
from qtpy.QtGui import QPalette, QResizeEvent, QShowEvent
from qtpy.QtWidgets import QDialog, QHBoxLayout, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from napari_euclid.gui.state.turns import Turn
from napari_euclid.gui.widgets.figure_saving import ask_for_figure, tell_saved
from napari_euclid.gui.widgets.tasks import in_words
from napari_euclid.gui.widgets.text import Message, Words
from napari_euclid.results.figures.chart import Chart
from napari_euclid.results.figures.fonts import find_fonts

# A chart can be saved; a plain function, which fills an empty figure, is only shown.
Drawing = Chart | Callable[[Figure], object]

_DPI, _ENLARGED_DPI = 108, 150  # a chart's letters are sized for print
_ENLARGED = 0.85  # of the window


class Plot(QWidget):
    """Shows a drawing, or says why there is none. A hidden plot is drawn when it is shown."""

    drawn = Signal()  # the figure has new axes: attach selectors again

    def __init__(self, name: str, empty: str = "", height: int = 200, dpi: int = _DPI) -> None:
        super().__init__()
        self.name, self._due, self._enlarged = name, False, dpi == _ENLARGED_DPI
        self.drawing: Drawing | None = None
        self._painted: tuple[str, str] | None = None
        self.figure = Figure(dpi=dpi, layout="constrained")
        self.canvas = FigureCanvasQTAgg(self.figure)
        self.canvas.setMinimumSize(200, height)
        self.canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.canvas.wheelEvent = lambda event: event.ignore()  # type: ignore[method-assign]
        self._draw_idle, self.canvas.draw_idle = self.canvas.draw_idle, self._draw_unless_due  # type: ignore[method-assign]
        self.empty = Words(empty)
        self.empty.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.message = Message()
        self.save_button = QPushButton("Save figure…")
        self.save_button.setToolTip("As PNG, SVG or PDF, or its numbers as CSV.")
        self.save_button.clicked.connect(self._ask_where)
        self.enlarge_button = QPushButton("Enlarge")
        self.enlarge_button.clicked.connect(self._enlarge)
        self.tools = QHBoxLayout()  # owners may insert controls of their own
        self.tools.addStretch()
        self.tools.addWidget(self.enlarge_button)
        self.tools.addWidget(self.save_button)
        self._rows = layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.canvas, 1)
        layout.addWidget(self.empty, 1)
        layout.addLayout(self.tools)
        layout.addWidget(self.message)
        # A chart chooses its grid of panels to suit its size, so it waits for the layout to rest.
        self._inches: tuple[float, ...] = ()
        self._resting = Turn(self, self._rested, 50)
        self._laying_out = Turn(self, self._lay_out, 25)
        self.clear()

    @property
    def settled(self) -> bool:
        """Whether the figure has been drawn at its present size."""
        return not (self._due or self._resting.isActive() or self._laying_out.isActive())

    def put_above(self, choice: QWidget) -> None:
        """Give the tools a drop-down of figures, and move them above the canvas."""
        self.tools.insertWidget(0, choice, 10)
        self._rows.removeItem(self.tools)
        self._rows.insertLayout(0, self.tools)

    def draw(self, drawing: Drawing) -> None:
        self.drawing, self._due = drawing, True
        self._reveal(True)
        self._resting.start()
        if self.isVisible() and not isinstance(drawing, Chart):
            self._redraw()

    def clear(self, why: str | None = None) -> None:
        self.drawing, self._due = None, False
        self._laying_out.stop()
        self.figure.clear()
        self.message.clear()
        if why is not None:
            self.empty.setText(why)
        self._reveal(False)

    def showEvent(self, event: QShowEvent) -> None:
        super().showEvent(event)
        self.figure.set_facecolor(self._colours()[0])  # or it is white until it is drawn
        if isinstance(self.drawing, Chart):
            self._resting.start()
        elif self._due:
            self._redraw()

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._resting.start()

    def changeEvent(self, event: QEvent) -> None:
        super().changeEvent(event)
        restyled = event.type() in (QEvent.Type.PaletteChange, QEvent.Type.StyleChange)
        if restyled and self.drawing is not None and self._colours() != self._painted:
            self.draw(self.drawing)

    def _needs_building(self) -> bool:
        outgrown = self._inches != tuple(self.figure.get_size_inches())
        return isinstance(self.drawing, Chart) and (self._due or outgrown)

    def _draw_unless_due(self) -> None:
        """Each resizing would draw a chart that is about to be built anew."""
        if self._needs_building():
            self._resting.start()
        elif isinstance(self.drawing, Chart):
            self._laying_out.start()
        else:
            self._draw_idle()

    def _rested(self) -> None:
        if self.isVisible() and self._needs_building():
            self._redraw()

    def _reveal(self, filled: bool) -> None:
        self.canvas.setVisible(filled)
        self.save_button.setVisible(isinstance(self.drawing, Chart))
        self.enlarge_button.setVisible(isinstance(self.drawing, Chart) and not self._enlarged)
        self.empty.setVisible(not filled)

    def _enlarge(self) -> None:
        window = QDialog(self.window())
        window.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        window.setWindowTitle(self.name)
        window.resize(self.window().size().expandedTo(QSize(1100, 700)) * _ENLARGED)
        plot = Plot(self.name, dpi=_ENLARGED_DPI)
        QVBoxLayout(window).addWidget(plot)
        if self.drawing is not None:
            plot.draw(self.drawing)
        window.show()

    def _colours(self) -> tuple[str, str]:
        # napari's style sheet sets the palette, so this follows the theme of our own window.
        roles = QPalette.ColorRole
        paper, ink = (self.palette().color(r).name() for r in (roles.Window, roles.WindowText))
        return paper, ink

    def _redraw(self) -> None:
        self._due = False
        paper, ink = self._painted = self._colours()
        self.figure.clear()
        self.figure.set_facecolor(paper)
        self._inches = tuple(self.figure.get_size_inches())
        try:
            if isinstance(self.drawing, Chart):
                self.drawing.draw(self.figure)
            elif self.drawing is not None:
                self.drawing(self.figure)
                find_fonts(self.figure)
                _recolour(self.figure, paper, ink)
        except Exception as error:
            self.clear(in_words(error))
            return
        self.drawn.emit()
        if isinstance(self.drawing, Chart):
            self._laying_out.start()
        else:
            self.canvas.draw_idle()

    def _lay_out(self) -> None:
        # Building, laying out and painting each take a turn, so that the window breathes between
        # them. The layout is then kept, which also makes dragging on the figure quick.
        if isinstance(engine := self.figure.get_layout_engine(), ConstrainedLayoutEngine):
            engine.execute(self.figure)
            self.figure.set_layout_engine("none")
            self._laying_out.start()
        else:
            self.canvas.draw()

    def _ask_where(self) -> None:
        self.message.clear()
        try:
            if isinstance(self.drawing, Chart) and (answer := ask_for_figure(self, self.name)):
                self.drawing.save(*answer)
                tell_saved(self.message, answer[0], self.drawing)
        except Exception as error:
            self.message.error(in_words(error))


def _recolour(figure: Figure, paper: str, ink: str) -> None:
    """Turn black on white into the theme's colours.

    matplotlib's styles are global, and would leak into a report that a worker is drawing.
    """
    for axes in figure.axes:
        axes.set_facecolor(paper)
        axes.tick_params(which="both", colors=ink)
    for legend in [*figure.legends, *(axes.get_legend() for axes in figure.axes)]:
        if legend is not None:
            legend.get_frame().set_facecolor(paper)
    for artist in figure.findobj():
        if isinstance(artist, Spine):
            artist.set_edgecolor(ink)
        elif isinstance(artist, Text | Line2D | LineCollection):
            colours = to_rgba_array(artist.get_color())
            if len(colours) and colours[:, :3].max() < 0.3:
                artist.set_color(ink)
