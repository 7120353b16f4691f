"""A napari viewer's window, and the things of which each viewer has one."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from qtpy.QtWidgets import QWidget

Kept = TypeVar("Kept")


def unwrapped(viewer: Any) -> Any:
    """napari hands each plugin widget its own proxy of the one viewer."""
    return getattr(viewer, "__wrapped__", viewer)


def per_viewer(make: Callable[[Any], Kept]) -> Callable[[Any], Kept]:
    """Make something once for each viewer, and keep it until that viewer's window closes."""
    kept: dict[Any, Kept] = {}

    @wraps(make)
    def find(viewer: Any) -> Kept:
        viewer = unwrapped(viewer)
        if viewer not in kept:
            kept[viewer] = make(viewer)
            if (window := main_window(viewer)) is not None:
                window.destroyed.connect(lambda: kept.pop(viewer, None))
        return kept[viewer]

    return find


def main_window(viewer: Any) -> QWidget | None:
    """The viewer's Qt window, which napari does not hand out itself."""
    return viewer.window.file_menu.parentWidget().window() if hasattr(viewer, "window") else None
