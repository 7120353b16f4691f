"""Asking where to write a file or a folder."""

from collections.abc import Mapping
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from napari_euclid._messages import InputError
from napari_euclid.results.folder import free_folder


def ask_for_new_folder(parent: QWidget, title: str, start: Path) -> Path | None:
    """As for a file, since the dialog for folders takes only one that exists."""
    name, _ = QFileDialog.getSaveFileName(parent, title, str(free_folder(start)))
    return Path(name) if name else None


def ask_where_to_write(
    parent: QWidget | None, title: str, start: Path, kinds: Mapping[str, str]
) -> Path | None:
    """A file with one of the suffixes in `kinds`, which are given by name; None if cancelled."""
    answer = ask_where_and_how(parent, title, start, kinds)
    return answer and answer[0]


def ask_where_and_how(
    parent: QWidget | None, title: str, start: Path, kinds: Mapping[str, str]
) -> tuple[Path, str] | None:
    """The same, with the name of the kind that was chosen."""
    filters = {f"{name} (*{suffix})": name for name, suffix in kinds.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(start), ";;".join(filters))
    if not name:
        return None
    path, kind = Path(name), filters.get(chosen, next(iter(kinds)))
    if path.suffix.lower() not in kinds.values():
        path = path.with_name(path.name + kinds[kind])
        if path.exists():  # the dialog asked about another name
            raise InputError(f"{path.name} exists: choose it by its full name to replace it.")
    return path, kind
