"""The one state of a viewer: its Study with the history of edits, the checks and the runs."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QObject, Signal

from napari_euclid._messages import InputError, Notice
from napari_euclid.experiment.reading import stamp
from napari_euclid.experiment.steps import made_mesh
from napari_euclid.gui.state import recent
from napari_euclid.gui.state.painted import with_files_in
from napari_euclid.gui.state.viewers import per_viewer
from napari_euclid.results.record import Run
from napari_euclid.study.file import input_files, load_study, save_study
from napari_euclid.study.settings.study import Study

if TYPE_CHECKING:
    from napari_euclid.quality.records import Quality

UNDO_DEPTH = 200


@per_viewer
def session_of(viewer: Any) -> "Session":
    """The viewer's session. It outlives the docks, so closing one loses nothing."""
    return Session()


class Session(QObject):
    """Clicks edit the study here; layers and docks redraw when it says so."""

    study_changed = Signal()
    opened = Signal()  # another study took this one's place; follows study_changed
    saved = Signal()
    snapshot_changed = Signal()
    runs_changed = Signal()
    quality_changed = Signal()
    seen_changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.study = Study()
        self.path: Path | None = None
        self.snapshot = 0  # position in study.snapshot
        self.found_snapshots = 0  # in the files; a EUCLID folder's are not listed in the study
        self.runs: tuple[Run, ...] = ()
        self.run: Run | None = None
        self.quality: Quality | None = None
        self.quality_study: Study | None = None
        self._seen: set[tuple[str, str]] = set()  # warnings, by code and words
        self._on_disk = self.study
        self._past: list[Study] = []
        self._future: list[Study] = []
        self._stamps: dict[int, tuple[Study, list[Any]]] = {}

    @property
    def unsaved(self) -> bool:
        return self.study != self._on_disk

    @property
    def snapshot_count(self) -> int:
        return self.found_snapshots if self.study.euclid else len(self.study.snapshot)

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        return bool(self._future)

    def edit(self, changes: Mapping[str, Any] | None = None, /, **fields: Any) -> None:
        """As `Study.edited`, in one step that can be undone; raises InputError."""
        self.set_study(self.study.edited(changes, **fields))

    def set_study(self, study: Study) -> None:
        """Replace the study, in one step that can be undone."""
        if study != self.study:
            self._past = [*self._past[1 - UNDO_DEPTH :], self.study]
            self._future = []
            self._show(study)

    def undo(self) -> None:
        if self._past:
            self._future.append(self.study)
            self._show(self._past.pop())

    def redo(self) -> None:
        if self._future:
            self._past.append(self.study)
            self._show(self._future.pop())

    def open(self, path: Path) -> None:
        """Open a study; raises InputError."""
        self.start(load_study(path), path := path / "study.toml" if path.is_dir() else path)
        recent.remember(path)

    def start(self, study: Study, path: Path | None = None) -> None:
        """Turn to another study, which counts as saved. Other studies' runs are only listed.

        Undo ends here: it would bring the last study under this one's path, for Save to write.
        """
        self._past, self._future, self._seen = [], [], set()
        self.path, self._on_disk = path and path.absolute(), study
        self.snapshot = 0
        own = [run for run in self.runs if essence(run.study) == essence(study)]
        self.select_run(own[-1] if own else None)
        self.set_quality(None, None)
        self._show(study)
        self.opened.emit()

    def save(self, path: Path) -> None:
        """Write the study, and beside it the made mesh and painted masks; raises InputError."""
        study = with_files_in(self.study, path.absolute().parent)
        save_study(study, path, mesh=made_mesh(self.study))
        self.path, self._on_disk = path.absolute(), self.study
        recent.remember(path)
        self.saved.emit()

    def set_snapshot(self, index: int) -> None:
        index = max(0, min(index, self.snapshot_count - 1))
        if index != self.snapshot:
            self.snapshot = index
            self.snapshot_changed.emit()

    def add_run(self, run: Run) -> None:
        self._note_files(run.study)
        self.runs = (*self.runs, run)
        self.select_run(run)

    def replace_run(self, old: Run, new: Run) -> None:
        self.runs = tuple(new if run is old else run for run in self.runs)
        self.select_run(new if self.run is old else self.run)

    def select_run(self, run: Run | None) -> None:
        if run is not None and run.folder is not None:
            recent.remember(run.folder)
        self.run = run
        self.runs_changed.emit()

    def set_quality(self, quality: "Quality | None", study: Study | None) -> None:
        """The checks, and the study on which they were made."""
        if study is not None:
            self._note_files(study)
        self.quality, self.quality_study = quality, study
        self.quality_changed.emit()

    def unseen(self, notices: Iterable[Notice]) -> list[Notice]:
        """Seeing a warning changes neither the verdict nor the report. New words are news again."""
        return [notice for notice in notices if (notice.code, notice.message) not in self._seen]

    def mark_seen(self, notices: Iterable[Notice], seen: bool = True) -> None:
        marked = {(notice.code, notice.message) for notice in notices}
        self._seen = self._seen | marked if seen else self._seen - marked
        self.seen_changed.emit()

    def is_stale(self, study: Study) -> bool:
        """Whether the settings or the files have changed since a result of `study` arrived."""
        if essence(study) != essence(self.study):
            return True
        noted = self._stamps.get(id(study))
        return noted is not None and noted[1] != file_stamps(study)

    def _note_files(self, study: Study) -> None:
        self._stamps[id(study)] = (study, file_stamps(study))

    def _show(self, study: Study) -> None:
        self.study = study
        self.set_snapshot(self.snapshot)
        self.study_changed.emit()


def essence(study: Study) -> dict[str, Any]:
    """The study without what is only for viewing: colours, and scans that are not measured."""
    scans = {k: {"image"} for k, one in enumerate(study.snapshot) if one.displacement}
    return study.model_dump(exclude={"boundary": {"__all__": {"colour"}}, "snapshot": scans})


def measured_files(study: Study) -> set[Path]:
    """The files that tell one specimen from another."""
    files = [one.displacement or one.image for one in study.snapshot]
    return {path for path in files if path} or set(input_files(study))


def file_stamps(study: Study) -> list[Any]:
    stamps: list[Any] = []
    for path in input_files(study):
        try:
            stamps.append(stamp(path, "A file"))
        except InputError:
            stamps.append(None)
    return stamps
