"""What every dock says of a run: its name, whether it is stale, and its warnings."""

from collections.abc import Sized
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import Signal
from qtpy.QtGui import QGuiApplication

from napari_euclid.gui.session import Session, per_viewer, session_of
from napari_euclid.gui.tasks import Runner, as_job
from napari_euclid.gui.text import Message, tooltip
from napari_euclid.results.folder import free_folder
from napari_euclid.results.provenance import changes
from napari_euclid.results.tables import not_identified

if TYPE_CHECKING:
    from napari_euclid.results.run import Run


def run_label(session: Session, run: "Run") -> str:
    name = f"{run.folder.name}: " if run.folder else ""
    return f"{session.runs.index(run) + 1}. {name}{run.law}, {run.method}"


def warning_count(warnings: Sized) -> str:
    return f"{len(warnings) or 'No'} warning{'s' * (len(warnings) != 1)}"


def room_in(folder: Path, name: str) -> Path:
    """The folder that the user chose if it is new or empty, and otherwise a new one inside it."""
    return free_folder(folder / name) if folder.is_dir() and any(folder.iterdir()) else folder


@per_viewer
def freshness_of(viewer: Any) -> "Freshness":
    return Freshness(session_of(viewer))


class Freshness(Runner):
    """Finds what has changed since the current run. Its files are hashed in a worker."""

    changed = Signal()

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self._found: dict[Run, tuple[str, ...]] = {}
        session.runs_changed.connect(self.check)
        session.study_changed.connect(self.check)
        # Files are changed in other programs, so look when the user comes back from one.
        QGuiApplication.instance().applicationStateChanged.connect(self.check)  # type: ignore[union-attr]
        self.check()

    def stale(self, run: "Run") -> str:
        """Why the run no longer belongs to the study; empty if it does."""
        found = self._found.get(run, ())
        if not found and self._session.is_stale(run.study):
            return "the study or its files have changed"
        return "; ".join(found[:3]) + ("; and more" if len(found) > 3 else "")

    def check(self) -> None:
        self._found.clear()
        if (run := self._session.run) is not None:
            study = self._session.study if self._session.is_stale(run.study) else None
            self.start(as_job("comparing", changes, run, study), partial(self._arrived, run))
        self.changed.emit()

    def _arrived(self, run: "Run", found: tuple[str, ...]) -> None:
        self._found[run] = found
        self.changed.emit()


class RunBanner(Message):
    """The reasons to doubt the current run, in one band that stands above its numbers."""

    def __init__(self, viewer: Any, *, count_warnings: bool = True) -> None:
        super().__init__()
        self._session, self._counting = session_of(viewer), count_warnings
        self._freshness = freshness_of(viewer)
        self._freshness.changed.connect(self._tell)
        self._tell()

    def _tell(self) -> None:
        if (run := self._session.run) is None:
            self.clear()
            return
        told = [] if run.converged else ["The fit did not converge: do not use its values."]
        if why := self._freshness.stale(run):
            told.append(f"Stale: since this fit, {why}.")
        loose = not_identified(run)
        listed = not self._counting and any(n.code == "not-identified" for n in run.warnings)
        if loose and not listed:
            told.append(f"Not identified: {', '.join(loose)}.")
        if run.warnings and self._counting:
            them = "them" if len(run.warnings) > 1 else "it"
            told.append(f"{warning_count(run.warnings)}: read {them} under Results.")
        self.setToolTip(tooltip(" ".join(notice.message for notice in run.warnings[:5])))
        (self.warning if run.converged else self.error)(" ".join(told))
