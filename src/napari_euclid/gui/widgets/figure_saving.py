"""Saving a plot or a map for a paper."""

from pathlib import Path

from qtpy.QtWidgets import QApplication, QWidget

from napari_euclid.gui.widgets.dialogs import ask_where_and_how
from napari_euclid.gui.widgets.text import Message
from napari_euclid.results.figures.chart import COLUMN, PAGE, Chart

_PICTURES = {"PNG picture": ".png", "SVG drawing": ".svg", "PDF drawing": ".pdf"}
# By the name that the dialog shows: the suffix, and the width in mm.
_KINDS = {
    f"{picture}, {columns} of {width:g} mm": (suffix, width)
    for columns, width in (("one column", COLUMN), ("two columns", PAGE))
    for picture, suffix in _PICTURES.items()
} | {"The numbers, as CSV": (".csv", COLUMN)}


def ask_for_figure(parent: QWidget, name: str | Path) -> tuple[Path, float] | None:
    """The file and the width that `Chart.save` takes; None if cancelled."""
    suffixes = {kind: suffix for kind, (suffix, _) in _KINDS.items()}
    answer = ask_where_and_how(parent, "Save figure", Path(name), suffixes)
    return answer and (answer[0], _KINDS[answer[1]][1])


def tell_saved(message: Message, path: Path, chart: Chart) -> None:
    """A journal wants the caption apart from the picture."""
    caption = f"{chart.title}. {chart.caption}".strip()
    message.note(f"Wrote {path.name}.")
    message.offer({"Copy its caption": lambda: QApplication.clipboard().setText(caption)})
