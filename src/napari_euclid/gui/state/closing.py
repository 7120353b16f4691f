"""Saving the study, and asking before unsaved work is lost."""

from pathlib import Path
from typing import Any

from napari.qt import QtViewer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QMessageBox, QWidget

from napari_euclid._messages import InputError
from napari_euclid.gui.state.fitting import fitter_of
from napari_euclid.gui.state.painted import drafts
from napari_euclid.gui.state.session import Session, session_of
from napari_euclid.gui.state.viewers import main_window, per_viewer
from napari_euclid.gui.widgets.dialogs import ask_where_to_write
from napari_euclid.gui.widgets.tasks import in_words
from napari_euclid.study.file import input_files

_Button = QMessageBox.StandardButton


def home_folder(session: Session) -> Path:
    """Where a file dialog starts: beside the study, or else beside its data."""
    files = [session.path, *input_files(session.study)]
    return next((f.parent for f in files if f and f.parent != drafts()), Path.cwd())


def save(session: Session, parent: QWidget | None, *, ask: bool = False) -> bool:
    """Whether the study was saved; raises InputError."""
    path = session.path
    if ask or path is None:
        start = path or home_folder(session) / "study.toml"
        path = ask_where_to_write(parent, "Save study", start, {"Study": ".toml"})
    if path is not None:
        session.save(path)
    return path is not None


def may_leave(session: Session, parent: QWidget | None) -> bool:
    """Whether the study may be closed. If it has unsaved edits, the user decides."""
    question, elsewhere = "The study has changes that are not saved. Save them?", False
    while session.unsaved:
        buttons = _Button.Save | _Button.Discard | _Button.Cancel
        box = QMessageBox(QMessageBox.Icon.Question, "napari-euclid", question, buttons, parent)
        box.setTextFormat(Qt.TextFormat.PlainText)
        answer = box.exec()
        box.deleteLater()
        if answer != _Button.Save:
            return answer == _Button.Discard
        try:
            return save(session, parent, ask=elsewhere)
        except (InputError, OSError) as error:
            question, elsewhere = f"{in_words(error)}\nSave the study in another place?", True
    return True


def _may_lose_runs(viewer: Any, parent: QWidget) -> bool:
    unsaved = any(run.folder is None for run in session_of(viewer).runs)
    if not (unsaved or fitter_of(viewer).busy):
        return True
    what = "A run has not been saved (see Results)" if unsaved else "A fit is still running"
    question, buttons = f"{what}. Close, and lose it?", _Button.Close | _Button.Cancel
    answer = QMessageBox.question(parent, "napari-euclid", question, buttons, _Button.Cancel)
    return answer == _Button.Close


class _Guard(QObject):
    def __init__(self, viewer: Any, window: QWidget) -> None:
        super().__init__(window)
        self._viewer = viewer
        window.installEventFilter(self)

    def eventFilter(self, window: Any, event: QEvent) -> bool:
        if event.type() != QEvent.Type.Close:
            return False
        # A script's viewer.close() has taken the viewer apart by now, and must not be held up.
        in_use = any(view.isVisible() for view in window.findChildren(QtViewer))
        if in_use and not (
            _may_lose_runs(self._viewer, window) and may_leave(session_of(self._viewer), window)
        ):
            event.ignore()
            return True
        return False


@per_viewer
def guard_closing(viewer: Any) -> QObject | None:
    """Ask before the window closes on unsaved edits or runs, even once the dock is gone."""
    window = main_window(viewer)
    return window and _Guard(viewer, window)
