"""What leaves the current run: material cards for Abaqus and FEBio, and figures for a paper."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from magicgui.widgets import PushButton
from qtpy.QtWidgets import QWidget

from napari_euclid._messages import InputError, Job, Progress
from napari_euclid.gui.docks.runs import room_in
from napari_euclid.gui.state.closing import home_folder
from napari_euclid.gui.state.session import Session, session_of
from napari_euclid.gui.widgets.dialogs import ask_for_new_folder, ask_where_to_write
from napari_euclid.gui.widgets.fields import end_typing
from napari_euclid.gui.widgets.forms import DraftForm
from napari_euclid.gui.widgets.layout import column
from napari_euclid.gui.widgets.tasks import TaskPanel
from napari_euclid.study.declaration import Section, setting
from napari_euclid.study.units import ForceUnit, LengthUnit

if TYPE_CHECKING:
    from napari_euclid.results.record import Run

_ENDINGS = {"abaqus": ".inp", "febio": ".feb"}


class CardSettings(Section):
    to: Literal["abaqus", "febio"] = setting("abaqus", "Solver", "Whose card to write.")
    stock: bool = setting(
        False,
        "Stock materials only",
        "Use only the solver's own materials: no FEBio plugin, no Abaqus subroutine.",
    )
    length: LengthUnit = setting("mm", "Length unit", "Of the solver's model.")
    force: ForceUnit = setting("N", "Force unit", "Of the solver's model.")
    draws: int = setting(
        0, "Draws", "0 writes the medians; N writes a material for each of N draws.", ge=0
    )


class ExportPanel(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._session = session_of(viewer)
        self.form = DraftForm(CardSettings())
        self.button = PushButton(text="Export the card…")
        self.button.clicked.connect(self._ask_where)
        self.task = TaskPanel()
        column(self.form, self.button, self.task, into=self)
        self._session.runs_changed.connect(self._forget)

    def export(self, path: Path) -> None:
        if (run := self._session.run) is not None:
            self.task.start(_export(run, self.form.value, path), partial(self._written, path))

    def _forget(self) -> None:
        # Connected directly, the override of a Qt slot would be called after its label is gone.
        self.task.message.clear()

    def _ask_where(self) -> None:
        end_typing()
        ending = _ENDINGS[self.form.value.to]
        start = home_folder(self._session) / f"material{ending}"
        try:
            if path := ask_where_to_write(self, "Export", start, {"Material card": ending}):
                self.export(path)
        except InputError as error:
            self.task.fail(str(error))

    def _written(self, path: Path, notes: tuple[str, ...]) -> None:
        self.task.message.note("\n".join([f"Wrote {path.name}.", *notes]))


class AllFigures(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.task = session, TaskPanel()
        hint = "Every plot, and the maps of all snapshots on one scale, at a journal's width."
        self.button = PushButton(text="Save all figures…", tooltip=hint)
        self.button.clicked.connect(self._ask_where)
        column(self.button, self.task, into=self)

    def _ask_where(self) -> None:
        start, run = home_folder(self._session) / "figures", self._session.run
        if run and (folder := ask_for_new_folder(self, "Name the figures' folder", start)):
            self.task.start(_figures(run, folder), self._written)

    def _written(self, files: list[Path]) -> None:
        self.task.message.note(f"Wrote {len(files)} files in {files[0].parent}")


def _figures(run: "Run", folder: Path) -> Job[list[Path]]:
    yield Progress("drawing")
    from napari_euclid.workflows.figures import save_figures

    return (yield from save_figures(run, room_in(folder, "figures")))


def _export(run: "Run", card: CardSettings, path: Path) -> Job[tuple[str, ...]]:
    yield Progress("writing the card")
    from napari_euclid.workflows.export import export_card

    # The dialog has asked before it named a file that exists.
    return export_card(run, out=path, overwrite=True, **card.model_dump())
