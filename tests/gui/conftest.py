from unittest.mock import Mock

import pytest

from napari_euclid.gui.launch import can_open_window

collect_ignore_glob = [] if can_open_window() else ["test_*.py"]


@pytest.fixture
def viewer(make_napari_viewer, tmp_path, monkeypatch):
    """A real window, the size of a small laptop's screen. `gui.driving` works it."""
    from napari_euclid.gui.state import painted, recent
    from napari_euclid.gui.view import layers
    from napari_euclid.gui.view.scene import scene_of

    monkeypatch.setattr(layers, "spare_older_objects", Mock())  # it would undo `short_collections`
    monkeypatch.setattr(painted, "drafts", lambda: tmp_path / "drafts")
    monkeypatch.setattr(recent, "list_file", lambda: tmp_path / "drafts" / "recent.json")
    viewer = make_napari_viewer(show=True)
    viewer.window.resize(1366, 768)
    yield viewer
    from gui.driving import settle

    scene_of(viewer).specimen.task.stop()
    settle(viewer)


@pytest.fixture
def session(viewer):
    from napari_euclid.gui.state.session import session_of

    return session_of(viewer)


@pytest.fixture
def scene(viewer):
    from napari_euclid.gui.view.scene import scene_of

    return scene_of(viewer)


@pytest.fixture
def dock(viewer):
    from napari_euclid.gui.main_dock import show_dock

    return show_dock(viewer)
