"""The specimen with its grips, load cells, fibres and regions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_euclid._arrays import Floats
from napari_euclid.geometry.surface import outer_surface
from napari_euclid.geometry.vectors import unit_vectors
from napari_euclid.mechanics.mesh import triangulated
from napari_euclid.results.figures.chart import Chart, colour, legend, literal
from napari_euclid.results.figures.map_layout import frame, ruler
from napari_euclid.results.figures.maps import View
from napari_euclid.results.record import Grip, Run
from napari_euclid.results.tables import Rows
from napari_euclid.results.tissue import cell_regions

_TISSUE, _REGION, _FIBRE = "#ecdcd4", "#b58f84", "#6b4a42"
_ASLANT = Rotation.from_euler("zx", [25, -55], degrees=True).as_matrix()
_LIGHT = unit_vectors(np.array([-0.3, -0.5, -0.8]))
_FIBRES_ACROSS = 14
_ARROW = 0.13  # of the specimen's size


def specimen_chart(run: Run) -> Chart:
    """Seen along its thickness, and a solid also aslant."""
    mesh, view = run.mesh, View.of(run.mesh)
    views = [view.axes, _ASLANT @ view.axes][: mesh.dim - 1]
    size = float(np.ptp(mesh.nodes, axis=0).max())

    def paint(figure: Figure) -> None:
        key: dict[str, Any] = {}
        seen = [mesh.nodes @ axes[:2].T for axes in views]
        extents = np.ptp(seen, axis=1) + 2.4 * _ARROW * size
        extents[:, 1] = extents[:, 1].max()
        grid = figure.add_gridspec(1, len(views), width_ratios=extents[:, 0])
        for k, (axes, flat) in enumerate(zip(views, seen, strict=True)):
            ax = figure.add_subplot(grid[k])
            key |= _skin(ax, run, axes) | _grips(ax, run, axes, size, dotted=not k)
            frame(ax, (flat.min(axis=0) + flat.max(axis=0)) / 2, extents[k], "")
            if not k:
                key |= _fibres(ax, run, axes, size)
                ruler(ax, view.compass)
        if key:
            legend(figure, key)

    def numbers() -> Rows:
        rows: list[Any] = [["boundary", "load cell", "x (mm)", "y (mm)", "z (mm)"]]
        for grip in run.grips:
            rows += [[grip.name, grip.column, *node] for node in mesh.nodes[grip.nodes].tolist()]
        return rows

    def height(width: float) -> float:
        return 0.45 * width + 0.9 / width * (1 + len(run.grips) / 2)

    box = " x ".join(f"{side:.3g}" for side in np.ptp(mesh.nodes @ view.axes.T, axis=0)[: mesh.dim])
    caption = f"In the reference scan it measures {box} mm."
    caption += " Arrows are load cells." * any(grip.column for grip in run.grips)
    return Chart("The specimen and its grips", paint, numbers, (6.5, height(6.5)), caption, height)


def _skin(ax: Axes, run: Run, axes: Floats) -> dict[str, Any]:
    """The far triangles first, so that the near ones hide them."""
    mesh = run.mesh
    facets, cells = mesh.surface if mesh.dim == 3 else (mesh.cells, np.arange(len(mesh.cells)))
    in_region = cell_regions(run)[cells] > 0
    colours = np.where(in_region[:, None], to_rgb(_REGION), to_rgb(_TISSUE))
    for k, grip in enumerate(run.grips):
        held, share = np.isin(facets, grip.nodes).all(axis=1), 0.3 if _supports(run, grip) else 1
        colours[held] += share * (to_rgb(colour(k)) - colours[held])
    triangles, facet = triangulated(facets)
    corners = (mesh.nodes @ axes.T)[triangles]
    normals = unit_vectors(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    order = np.argsort(-corners[..., 2].mean(axis=1))
    if mesh.dim == 3:  # those that face away are hidden
        order = order[np.sign(np.linalg.det(axes)) * normals[order, 2] < 0]
    shades = (colours[facet] * (0.6 + 0.45 * np.abs(normals @ _LIGHT))[:, None]).clip(max=1)
    flat: Any = corners[order, :, :2]
    ax.add_collection(PolyCollection(flat, color=shades[order], linewidths=0.7, rasterized=True))
    names = ", ".join(run.region_shares)
    return {literal(names): Patch(color=_REGION)} if names else {}


def _supports(run: Run, grip: Grip) -> bool:
    """Whether it is a whole face, such as a plate, which must not hide the rest."""
    mesh, surface = run.mesh, outer_surface(run.mesh)
    held = surface.facets_of(np.isin(np.arange(len(mesh.nodes)), grip.nodes))
    return mesh.dim == 3 and bool(surface.areas[held].sum() > surface.areas.sum() / 4)


def _grips(ax: Axes, run: Run, axes: Floats, size: float, dotted: bool) -> dict[str, Any]:
    key = {}
    for k, grip in enumerate(run.grips):
        nodes = run.mesh.nodes[grip.nodes] @ axes[:2].T
        name = literal(grip.name) + f": {literal(grip.column)}" * (
            grip.column not in ("", grip.name)
        )
        key[name + " (edge of the view)" * grip.cut] = Patch(
            color=colour(k), alpha=0.4 if _supports(run, grip) else 1, linewidth=0
        )
        if not dotted or _supports(run, grip):
            continue
        facets = run.mesh.surface[0]
        held: Any = run.mesh.nodes[facets[np.isin(facets, grip.nodes).all(axis=1)]] @ axes[:2].T
        ax.add_collection(LineCollection(held, colors=colour(k), lw=2.5, rasterized=True))
        ax.plot(*nodes.T, "o", color=colour(k), markersize=2.5, mew=0, rasterized=True)
        if grip.column:
            pull = _ARROW * size * axes[:2] @ grip.direction
            start = nodes.mean(axis=0)
            start += pull * ((nodes - start) @ pull).max() / max(pull @ pull, 1e-300)
            head = {"arrowstyle": "-|>", "color": colour(k), "lw": 1.5, "shrinkA": 3, "shrinkB": 0}
            ax.annotate("", start + pull, start, arrowprops=head, annotation_clip=False)
    return key


def _fibres(ax: Axes, run: Run, axes: Floats, size: float) -> dict[str, Any]:
    """In the cells at the near face, thinned to a lattice."""
    if run.frames is None:
        return {}
    centres, step = run.mesh.centres @ axes.T, size / _FIBRES_ACROSS
    order = np.argsort(centres[:, 2])
    near = order[np.unique(np.floor(centres[order, :2] / step) @ [1, 1j], return_index=True)[1]]
    # Of two in neighbouring squares that would touch, one is enough.
    near = np.delete(
        near, KDTree(centres[near, :2]).query_pairs(0.6 * step, output_type="ndarray")[:, 1]
    )
    half = 0.35 * step * run.frames[near, 0] @ axes[:2].T
    lines = np.stack([centres[near, :2] - half, centres[near, :2] + half], axis=1)
    ax.add_collection(LineCollection(lines.tolist(), colors=_FIBRE, linewidths=0.7))
    return {"fibres at this face": Line2D([], [], color=_FIBRE, linewidth=0.7)}
