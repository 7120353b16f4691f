"""Make the README's picture: fit the simulated sample specimen, and show its docks.

xvfb-run -a -s "-screen 0 1920x1080x24" python docs/overview.py
"""

import sys
from pathlib import Path

import napari

from napari_euclid.gui.main_dock import FIT, RESULTS, show_dock

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gui.driving import press, rest, settle, wait_until

viewer = napari.Viewer()
viewer.window.resize(1680, 940)
dock = show_dock(viewer)
dock.open_sample(fit=True)
dock.wait()
wait_until(lambda: not dock.steps[FIT].task.busy, 1800)
dock.go(RESULTS)
dock.session.set_snapshot(3)
settle(viewer)
viewer.dims.ndisplay = 3
dock.step.maps.choice.value = "Largest principal stretch"
press(dock.step, "Figures")
rest(2)
dock.scene.frame()
viewer.scene.camera.zoom *= 1.25
rest(2)
viewer.screenshot(Path(__file__).parent / "images" / "overview.png", canvas_only=False, flash=False)
viewer.close()
