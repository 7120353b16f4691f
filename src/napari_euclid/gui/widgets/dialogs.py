"""Asking where to write a file."""

from collections.abc import Mapping
from pathlib import Path

from qtpy.QtWidgets import QFileDialog, QWidget

from napari_euclid._messages import InputError


def ask_where_to_write(
    parent: QWidget | None, title: str, start: Path, kinds: Mapping[str, str]
) -> Path | None:
    """A file with one of the suffixes in `kinds`, which are given by name; None if cancelled."""
    filters = {f"{name} (*{suffix})": suffix for name, suffix in kinds.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(start), ";;".join(filters))
    if not name:
        return None
    path = Path(name)
    if path.suffix.lower() not in kinds.values():
        path = path.with_name(path.name + filters.get(chosen, next(iter(kinds.values()))))
        if path.exists():  # the dialog asked about another name
            raise InputError(f"{path.name} exists: choose it by its full name to replace it.")
    return path
