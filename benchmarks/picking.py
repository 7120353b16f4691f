"""From a click to the highlighted face, against napari's own pick, recolour and redraw.

    xvfb-run -a python benchmarks/picking.py

Both take real mouse events in one window, on a slab of the paper's size, and are timed until the
canvas has shown its next frame. The first click of each is not counted.
"""

import sys
import tempfile
import time
from pathlib import Path

import meshio
import napari
import numpy as np
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_euclid.gui.main_dock import BOUNDARIES, show_dock
from napari_euclid.gui.view.scene import MESH
from napari_euclid.virtual.settings import Slab
from napari_euclid.virtual.slab import slab_mesh

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gui.driving import LEFT, canvas, look, pixel, press, rest, settle

NODES, CLICKS = 17_000, 7


def timed_click(viewer, point):
    frames = []
    widget = canvas(viewer)
    connection = widget.frameSwapped.connect(lambda: frames.append(time.perf_counter()))
    start = time.perf_counter()
    QTest.mouseClick(widget, LEFT, pos=pixel(viewer, point))
    while not frames:
        QApplication.processEvents()
    widget.frameSwapped.disconnect(connection)
    rest(0.7)
    return frames[0] - start


def plain_layer(viewer, like):
    """The same triangles, which light up one at a time by napari's own means."""
    vertices, triangles, _ = like.data
    layer = viewer.add_surface(
        (vertices, triangles, np.zeros(len(vertices))),
        contrast_limits=(-1, 1),
        shading=like.shading,
        scale=like.scale,
        units=like.units,
    )

    @layer.mouse_drag_callbacks.append
    def light_up(layer, event):
        _, face = layer.get_value(
            event.position,
            view_direction=event.view_direction,
            dims_displayed=event.dims_displayed,
            world=True,
        )
        values = np.zeros(len(vertices))
        values[triangles[face]] = 1
        layer.vertex_values = values

    return layer


def measure(dock, point):
    viewer, scene, step = dock.viewer, dock.scene, dock.steps[BOUNDARIES]
    press(step, "New boundary")
    ours, plain = [], []
    for _ in range(CLICKS + 1):
        ours.append(timed_click(viewer, point))
        assert step.grip.region.faces.any()
        dock.session.undo()
        rest(0.7)
    scene.mouse.use(None)
    layer = plain_layer(viewer, scene.layers.get(MESH))
    shown = [other for other in viewer.layers if other.visible and other is not layer]
    for other in shown:
        other.visible = False
    rest(0.7)
    for _ in range(CLICKS + 1):
        plain.append(timed_click(viewer, point))
        assert layer.vertex_values.any()
    viewer.layers.remove(layer)
    for other in shown:
        other.visible = True
    press(step, "Remove")
    return np.median(ours[1:]), np.median(plain[1:])


def main():
    mesh = slab_mesh(Slab(nodes=NODES, element="tetra"))
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    dock = show_dock(viewer)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "slab.vtu"
        meshio.write(path, meshio.Mesh(mesh.nodes, [("tetra", mesh.cells)]))
        dock.session.edit({"mesh.file": path})
        settle(viewer)
        dock.go(BOUNDARIES)
        look(viewer, (-0.6, -0.3, 1.0))
        triangles = len(dock.scene.specimen["mesh"].triangles)
        print(f"{len(mesh.nodes):,} nodes, {triangles:,} outer triangles")
        for name, point in (("an edge", (10, 3, 0.5)), ("the broad face", (3, 3, 0))):
            ours, plain = measure(dock, point)
            print(f"{name}: {ours:.3f} s, napari {plain:.3f} s, ratio {ours / plain:.2f}")
    viewer.close()


if __name__ == "__main__":
    main()
