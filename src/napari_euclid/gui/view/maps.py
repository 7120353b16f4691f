"""Values drawn on the specimen: one map at a time, a highlight, a place and a line."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from napari.utils.colormaps import Colormap, ensure_colormap
from napari.utils.theme import get_theme

from napari_euclid._arrays import Flags, Floats
from napari_euclid.geometry.sections import section
from napari_euclid.gui.view.colour_bar import ColourBar
from napari_euclid.gui.view.coordinates import VoxelGrid, move_slice, slice_plane, to_world
from napari_euclid.gui.view.layers import Layers, View
from napari_euclid.gui.view.scales import Limits, dot_size, limits_of
from napari_euclid.gui.view.shapes import Dots, Faces, Lines, Picture, Plane
from napari_euclid.gui.view.skin import skin
from napari_euclid.mechanics.mesh import Mesh
from napari_euclid.results.figures.chart import Chart
from napari_euclid.results.figures.maps import Panel, Scale, image_chart, map_chart

MAP, POINTS, IMAGE = "Map", "Map points", "Map image"
HIGHLIGHT, PLACE, LINE = "Highlight", "Place", "Section line"
LINES, MARKS = "Map lines", "Map marks"
MOST_POINTS = 20_000
_FARTHEST = 0.05  # of the specimen's extent: the points that a slice shows lie no further from it
ON_TOP = {"blending": "translucent_no_depth"}


def span(points: Floats) -> float:
    """The largest extent of (M, 3) points, to which marks are sized."""
    return float(np.ptp(points, axis=0).max()) or 1.0 if len(points) else 1.0


class MapLayers:
    """All positions are x, y, z in mm. `changed` is told when the caption or the map changes."""

    def __init__(self, viewer: Any, layers: Layers, changed: Callable[[], None]) -> None:
        self._viewer, self._layers, self._changed = viewer, layers, changed
        self.caption, self.bar = "", ColourBar(viewer)
        self.shown: str | None = None  # the layer that holds the map
        self.highlighting = False
        self.chart: Callable[[Plane | None], Chart] | None = None  # of the map, for a paper
        self.filled: Floats | None = None  # points round the copies, while some stand side by side
        layers.when_made.append(self._watch_layer)

    def show(
        self,
        name: str,
        values: Floats,
        *,
        mesh: Mesh,
        on: Literal["cells", "nodes"] = "cells",
        displacements: Floats | None = None,
        unit: str = "",
        colormap: str = "viridis",
        limits: Limits | None = None,
        logarithmic: bool = False,
        sheer: bool = False,
    ) -> None:
        """Colour the mesh: its surface in 3D, its inside in a slice. NaN is grey.

        `logarithmic` values are the logarithms of what the bar reads.
        Through a `sheer` slice, the scan shows.
        """
        limits = limits_of(values, limits)
        nodes = mesh.nodes if displacements is None else mesh.nodes + displacements
        view = _mapped(mesh, nodes, values, on, colormap, limits)
        if sheer:
            view = partial(_sheer, view)
        self._show_faces(view, name, unit, logarithmic)
        read = np.exp if logarithmic else np.asarray
        scale = Scale(name, unit, colormap, tuple(read(limits)), logarithmic=logarithmic)
        self.chart = partial(
            map_chart, name, mesh, [Panel("", read(values), scale, on, displacements)]
        )

    def show_beside(
        self, name: str, panels: Mapping[str, Floats], *, mesh: Mesh, unit: str, **style: Any
    ) -> None:
        """A copy of the mesh for each set of its cells' values, by title, on one colour scale."""
        views = [_mapped(mesh, mesh.nodes, values, "cells", **style) for values in panels.values()]
        box = np.array([mesh.nodes.min(axis=0), mesh.nodes.max(axis=0)])

        def faces(plane: Plane | None) -> Faces:
            parts, shifts = [view(plane) for view in views], _row(box, len(views), plane)[0]
            corners = [part.corners + shift for part, shift in zip(parts, shifts, strict=True)]
            return Faces(np.vstack(corners), np.vstack([p.values for p in parts]), parts[0].style)

        def titles(plane: Plane | None) -> Dots:
            ink = get_theme(self._viewer.theme).text.as_hex()
            places = _row(box, len(views), plane)[1]
            return Dots(places, ink, span(box) / 200, tuple(panels), style=ON_TOP)

        shifts, places = _row(box, len(views), slice_plane(self._viewer.dims))
        filled = np.vstack([box, box + shifts[-1], places])
        self._show_faces(faces, name, unit, filled=filled)
        self.mark(titles)
        scale = Scale(name, unit, **style)
        self.chart = partial(map_chart, name, mesh, [Panel(*one, scale) for one in panels.items()])

    def show_lines(self, name: str, lines: Lines) -> None:
        self._replace(LINES, lines, name)

    def mark(self, marks: View | Dots) -> None:
        """Draw on the map that is shown, until another takes its place."""
        self._layers.put(MARKS, marks)

    def show_points(
        self,
        name: str,
        points: Floats,
        values: Floats | None = None,
        *,
        unit: str = "",
        colormap: str = "viridis",
        limits: Limits | None = None,
        colour: str = "#ff4040",
        among: Floats | None = None,
        mesh: Mesh | None = None,
    ) -> None:
        """Dots, coloured by their values if they have any.

        A slice shows the nearest layer of these points, or of those that they are `among`.
        With the `mesh` that they lie in, they can be drawn for a paper.
        """
        known = np.arange(len(points)) if values is None else np.flatnonzero(np.isfinite(values))
        cloud = points[known] if among is None else among
        extent, colours = max(span(points), self._span()), ensure_colormap(colormap)
        size = extent / 80 if values is None else dot_size(cloud, extent)
        low, high = (0.0, 1.0) if values is None else limits_of(values, limits)

        def dots(plane: Plane | None) -> Dots:
            keep = known
            if plane is not None and len(cloud):
                axis, at = plane
                nearest = min(np.abs(cloud[:, axis] - at).min(), _FARTHEST * extent)
                keep = keep[np.abs(points[keep, axis] - at) <= nearest + size / 2]
            if len(keep) > MOST_POINTS:
                keep = np.random.default_rng(0).choice(keep, MOST_POINTS, replace=False)
            if values is None or not len(keep):
                return Dots(points[keep], colour, size)
            shades = colours.map(np.clip((values[keep] - low) / (high - low), 0, 1))
            return Dots(points[keep], shades, size)

        self._replace(POINTS, dots, name)
        if mesh is not None:
            scale = Scale(name, unit, colormap, (low, high))
            self.chart = partial(map_chart, name, mesh, [Panel("", values, scale, points)])
        if values is not None:
            self.bar.display(unit, logarithmic=False)
            self.bar.follow(colormap, (low, high))

    def show_image(self, data: Floats, voxel_size: Floats, scale: Scale, mesh: Mesh) -> None:
        """A volume (z, y, x) of the `mesh`'s specimen, in the place of the reference scan."""
        style = {"colormap": scale.colormap, "contrast_limits": scale.limits, "blending": "opaque"}
        self._layers.put(IMAGE, None)
        self._layers.tidy()  # an image layer keeps the range of its first data
        self._replace(IMAGE, Picture(data, VoxelGrid.of(voxel_size), style), scale.name)
        self.chart = partial(image_chart, mesh, data, voxel_size, scale)

    def highlight(self, mesh: Mesh | None, cells: Flags | None) -> None:
        """Light up some cells, those inside too."""
        self.highlighting = mesh is not None and cells is not None and bool(np.any(cells))
        view = None
        if mesh is not None and cells is not None and self.highlighting:
            part, _ = mesh.part(cells)
            style = {"colormap": "yellow", "contrast_limits": (0.0, 1.0), "shading": "none"}
            view = coloured(part, part.nodes, np.ones(len(part.cells)), "cells", style | ON_TOP)
        self._layers.put(HIGHLIGHT, view)
        self._changed()

    def show_place(self, place: Any) -> None:
        """Ring a point, and bring it into view. None removes the ring."""
        self._layers.put(PLACE, None)
        if place is not None:
            style = {"border_color": "#ff4040", "border_width": 0.15, **ON_TOP}
            ring = Dots(np.array([place]), "transparent", self._span() / 12, style=style)
            self._layers.put(PLACE, ring)
            move_slice(self._viewer.dims, np.array(place))
            dims, centre = self._viewer.dims, to_world(place)
            self._viewer.scene.camera.center = tuple(centre[k - dims.ndim] for k in dims.displayed)

    def show_line(self, start: Any, end: Any = None) -> None:
        """None removes the line."""
        line = None
        if start is not None:
            ends = np.array([start, end], dtype=float)
            line = Lines(ends[:1], ends[1:] - ends[:1], "#ff4040", self._span() / 150, style=ON_TOP)
        self._layers.put(LINE, line)

    def clear(self) -> None:
        self._layers.drop((MAP, POINTS, IMAGE, LINES, MARKS, HIGHLIGHT, PLACE, LINE))
        self.caption, self.shown, self.highlighting, self.filled = "", None, False, None
        self.chart = None
        self.bar.hide()
        self._changed()

    def _show_faces(
        self,
        view: View,
        caption: str,
        unit: str,
        logarithmic: bool = False,
        filled: Floats | None = None,
    ) -> None:
        self._replace(MAP, view, caption, filled)
        self.bar.display(unit, logarithmic)
        self._watch_layer()

    def _watch_layer(self) -> None:
        if (layer := self._layers.get(MAP)) is not None:  # the user may change its scale
            for event in (layer.events.contrast_limits, layer.events.colormap):
                event.connect(self._follow_layer)
        self._follow_layer()

    def _follow_layer(self, _: Any = None) -> None:
        if (layer := self._layers.get(MAP)) is not None:
            self.bar.follow(layer.colormap, layer.contrast_limits)

    def _replace(self, layer: str, view: Any, caption: str, filled: Floats | None = None) -> None:
        self._layers.drop({MAP, POINTS, IMAGE, LINES, MARKS} - {layer})
        self._layers.put(layer, view)
        self.chart = None
        self.bar.hide()
        self.caption, self.shown, self.filled = caption.strip(), layer, filled
        self._changed()

    def _span(self) -> float:
        extent = self._viewer.layers.extent.world[:, -3:]
        return span(extent) if len(self._viewer.layers) else 1.0


def coloured(
    mesh: Mesh, nodes: Floats, values: Floats, on: str, style: dict[str, Any]
) -> Callable[[Plane | None], Faces]:
    nodal = np.c_[nodes, values] if on == "nodes" else nodes

    def view(plane: Plane | None) -> Faces:
        if plane is None or mesh.dim == 2:
            triangles, cells = skin(mesh)
            corners = nodal[triangles]
        else:
            corners, cells = section(mesh, nodal, *plane)
        shades = corners[..., 3] if on == "nodes" else values[cells, None]
        return Faces(corners[..., :3], shades, style)

    return view


def _mapped(
    mesh: Mesh, nodes: Floats, values: Floats, on: str, colormap: str, limits: Limits
) -> Callable[[Plane | None], Faces]:
    """The lowest colours of the scale are given up to grey, for triangles that lack a value."""
    low, high = limits
    colours = ensure_colormap(colormap).map(np.linspace(0, 1, 256))
    colours[:2] = (0.5, 0.5, 0.5, 1.0)
    style = {
        "colormap": Colormap(colours, name=f"{colormap} and grey"),
        "contrast_limits": limits,
        "shading": "none",
        "opacity": 1.0,
    }
    known = np.where(np.isfinite(values), np.asarray(values, dtype=float), np.nan)
    view = coloured(mesh, nodes, known.clip(low + 0.012 * (high - low), high), on, style)

    def greyed(plane: Plane | None) -> Faces:
        faces = view(plane)
        lacking = np.isnan(faces.values).any(axis=1, keepdims=True)
        return replace(faces, values=np.where(lacking, low, faces.values))

    return greyed


def _sheer(view: Callable[[Plane | None], Faces], plane: Plane | None) -> Faces:
    faces = view(plane)
    return faces if plane is None else replace(faces, style={**faces.style, "opacity": 0.75})


def _row(box: Floats, count: int, plane: Plane | None) -> tuple[Floats, Floats]:
    """Shifts (count, 3) that set copies of a box in a row, and the places of their titles.

    A specimen that is long from left to right has its copies one under the other.
    """
    across, down = (k for k in range(3) if k != (2 if plane is None else plane[0]))
    extent, gap = box[1] - box[0], 0.08 * span(box)
    shifts, title = np.zeros((count, 3)), box.mean(axis=0)
    title[down] = box[0, down] - 1.3 * gap
    along = down if extent[across] > 2 * extent[down] else across
    shifts[:, along] = np.arange(count) * (extent[along] + (2.2 if along == down else 1) * gap)
    return shifts, title + shifts
