"""The one place where shapes become napari layers. The user may delete or rename any of them."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Image, Vectors
from napari.utils.colormaps import Colormap
from qtpy.QtWidgets import QOpenGLWidget

from napari_euclid.gui.state.turns import Turn
from napari_euclid.gui.state.viewers import main_window
from napari_euclid.gui.view.coordinates import VoxelGrid, slice_plane
from napari_euclid.gui.view.shapes import Keywords, Picture, Plane, Shape
from napari_euclid.gui.widgets.garbage import spare_older_objects

# What a layer shows in a 3D view (None) or in a slice.
View = Callable[[Plane | None], Shape | None]

_EMPTY = {
    "surface": (np.empty((0, 3)), np.empty((0, 3), dtype=int), np.empty(0)),
    "vectors": np.empty((0, 2, 3)),
    "points": np.empty((0, 3)),
}
# napari resets these when the number of points or vectors changes.
_PER_ITEM = ("edge_color", "face_color", "border_color", "border_width", "size", "text")


class Layers:
    """Our layers, by a name of our own.

    napari takes a fifth of a second to add or remove one, so the window gets a pause in between:
    all but scans wait their turn, and a dropped layer is hidden until it is used again or removed.
    """

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.grid = VoxelGrid()
        self._views: dict[str, View] = {}
        self._layers: dict[str, Any] = {}
        self._drawn: dict[str, Keywords] = {}
        self._hidden: set[str] = set()
        self._waiting: dict[str, Callable[[], object]] = {}
        self._dropped: dict[str, Any] = {}
        self._unpainted = False  # a new layer's first frame compiles its shaders
        self.when_made: list[Callable[[], None]] = []
        self._pause = Turn(main_window(viewer), self._take_turn)
        self._plane: Plane | None = None
        self._drawing = False
        for event in ("point", "order", "ndisplay"):
            getattr(viewer.dims.events, event).connect(self._follow_slice)
        viewer.layers.events.removing.connect(self._enter_canvas)
        Vectors(ndim=3)  # the first layer loads napari's units, which would freeze the first study
        spare_older_objects(viewer)

    @property
    def busy(self) -> bool:
        return self._pause.isActive()

    def get(self, name: str) -> Any:
        """The napari layer, if the viewer still has it."""
        layer = self._layers.get(name)
        return layer if layer is not None and layer in self._viewer.layers else None

    def owns(self, layer: Any) -> bool:
        return any(layer is ours for ours in (self._layers | self._dropped).values())

    def put(self, name: str, view: View | Shape | None) -> None:
        """Show a shape, or whatever a view gives for each slice. None drops the layer."""
        if view is None:
            self.drop([name])
        else:
            self._views[name] = view if callable(view) else lambda plane: view
            if self.get(name) is None:
                self._layers.pop(name, None)
            self._draw(name)
        self._follow_slice()

    def hide(self, names: set[str], bulky: Collection[str] = ()) -> None:
        """Hide these and show those hidden before; the user's other choices stay.

        `bulky` layers are taken out meanwhile, since even a hidden one lengthens the sliders.
        """
        changed, self._hidden = self._hidden ^ names, set(names)
        self._drop(*(n for n in changed & names if n in bulky and self.get(n) is not None))
        for name in [name for name in self._views if name in changed]:
            if (layer := self.get(name)) is None:
                self._draw(name)
            else:
                layer.visible = name not in names
        self._follow_slice()

    def style(self, name: str, **style: Any) -> None:
        """Set these only where they differ from our last wish, so the user's own choice stays."""
        if (layer := self.get(name)) is not None:
            self._apply(name, layer, style)

    def set_grid(self, grid: VoxelGrid) -> None:
        if grid != self.grid:
            self.grid = grid
            # A hidden layer is not redrawn, but its old voxels would set the sliders' steps.
            self._drop(*(name for name in self._hidden if self.get(name) is not None))
            self.tidy()
            for name in list(self._views):
                self._draw(name)

    def clear(self) -> None:
        self.drop(list(self._views))

    def drop(self, names: Collection[str]) -> None:
        for name in names:
            self._views.pop(name, None)
        self._drop(*names)

    def later(self, name: str, work: Callable[[], object]) -> None:
        """In a turn of its own, in place of any work that waits under this name."""
        self._waiting[name] = work
        self._pause.start()

    def tidy(self) -> None:
        """Remove the dropped layers now. Until then, they count in the viewer's extent."""
        self._remove(*self._dropped)

    def _drop(self, *names: str) -> None:
        for name in names:
            layer = self.get(name)
            self._layers.pop(name, None)
            if layer is not None:
                self._dropped[name], layer.visible = layer, False
                self._pause.start()

    def _take_turn(self) -> None:
        try:
            if self._unpainted:
                self._unpainted = False
            elif self._waiting:
                self._waiting.pop(next(iter(self._waiting)))()
            else:
                self._remove(*list(self._dropped)[:1])
            self._follow_slice()
        finally:  # a layer that napari refuses must not leave the canvas still
            self._hold_frame(self._unpainted)
            if self._waiting or self._dropped:
                self._pause.start()

    def _hold_frame(self, held: bool) -> None:
        for canvas in self._canvases():
            if canvas.updatesEnabled() == held:
                canvas.setUpdatesEnabled(not held)

    def _remove(self, *names: str) -> None:
        gone = [self._dropped.pop(name) for name in names]
        for name in names:
            self._drawn.pop(name, None)
        if gone := [layer for layer in gone if layer in self._viewer.layers]:
            with self._viewer.layers.batched_update():  # napari tidies up only once
                for layer in gone:
                    self._viewer.layers.remove(layer)

    def _enter_canvas(self, _: Any) -> None:
        # napari frees a removed layer's buffers in whichever OpenGL context is current. If that is
        # the one in which Qt composes the window, a later frame can end the process.
        for canvas in self._canvases():
            canvas.makeCurrent()

    def _canvases(self) -> list[QOpenGLWidget]:
        window = main_window(self._viewer)
        return [] if window is None else window.findChildren(QOpenGLWidget)

    def _follow_slice(self, _: Any = None) -> None:
        if self._drawing or slice_plane(self._viewer.dims) == self._plane:
            return
        self._plane = slice_plane(self._viewer.dims)
        for name in list(self._views):
            self._draw(name)

    def _revealed(self, event: Any) -> None:
        for name in [name for name, layer in self._layers.items() if layer is event.source]:
            self._draw(name)

    def _draw(self, name: str, waited: Shape | None = None) -> None:
        if name not in self._views:
            return  # dropped while it waited
        layer = self.get(name)
        if layer is None and (name in self._layers or name in self._hidden):
            return  # the user deleted it, or nobody has seen it yet
        if layer is not None and not layer.visible:
            return  # napari does not slice it, and would trip over its old slice
        plane = slice_plane(self._viewer.dims)
        shape = waited or self._views[name](plane)
        if shape is None:
            self._waiting.pop(name, None)
        self._drawing = True
        try:
            if layer is None and shape is not None:
                layer = self._revived(name)
            if layer is not None:
                self._update(name, layer, None if shape is None else shape.layer(self.grid, plane))
            elif shape is not None and not (waited or isinstance(shape, Picture)):
                self._hold_frame(True)  # what it replaces is hidden already
                self.later(name, partial(self._draw, name, shape))
            elif shape is not None:
                self._create(name, shape, shape.layer(self.grid, plane))
        finally:
            self._drawing = False

    def _revived(self, name: str) -> Any:
        if (layer := self._dropped.pop(name, None)) is None or layer not in self._viewer.layers:
            return None
        layer.visible = True
        self._layers[name] = layer
        return layer

    def _create(self, name: str, shape: Shape, keywords: Keywords) -> None:
        layers = self._viewer.layers
        active = layers.selection.active
        layer = getattr(self._viewer, f"add_{shape.kind}")(name=name, **keywords)
        self._layers[name], self._drawn[name] = layer, keywords
        layer.events.visible.connect(self._revealed)
        if isinstance(shape, Picture):  # scans lie under all that is drawn on them
            below = [k for k, other in enumerate(layers[:-1]) if not isinstance(other, Image)]
            if below:
                layers.move(len(layers) - 1, below[0])
        else:
            layer.editable = False
        if active is not None:
            layers.selection.active = active
        self._unpainted = True
        self._hold_frame(True)
        self._pause.start()
        for tell in self.when_made:
            tell()

    def _update(self, name: str, layer: Any, keywords: Keywords | None) -> None:
        drawn = self._drawn[name]
        if keywords is None:
            keywords = {"data": _EMPTY[type(layer).__name__.lower()]}
        if _count(keywords["data"]) != _count(drawn["data"]):
            for key in _PER_ITEM:
                drawn.pop(key, None)
        if not _count(keywords["data"]):
            keywords = {key: value for key, value in keywords.items() if key not in _PER_ITEM}
        self._apply(name, layer, keywords)
        if not isinstance(layer, Image):
            layer.editable = False  # napari switches it on with every change of data

    def _apply(self, name: str, layer: Any, keywords: Keywords) -> None:
        drawn = self._drawn[name]
        for key, value in keywords.items():
            if not _same(value, drawn.get(key)):
                setattr(layer, key, value)
                drawn[key] = value


def _count(data: Any) -> int:
    return len(data[0] if isinstance(data, tuple) else data)


def _same(new: Any, old: Any) -> bool:
    if new is old:
        return True
    if isinstance(new, dict) and isinstance(old, dict):
        return new.keys() == old.keys() and all(_same(new[key], old[key]) for key in new)
    if isinstance(new, tuple) and isinstance(old, tuple):
        return len(new) == len(old) and all(map(_same, new, old))
    if isinstance(new, Colormap) and isinstance(old, Colormap):
        return np.array_equal(new.colors, old.colors)
    if hasattr(new, "shape") or hasattr(old, "shape"):
        # A scan is never read just to be compared.
        small = all(type(a) is np.ndarray and a.size < 5_000_000 for a in (new, old))
        return small and np.array_equal(new, old)
    return type(new) is type(old) and bool(new == old)
