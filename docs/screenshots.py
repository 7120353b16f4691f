"""Make the tutorial's pictures and the README's, by working through it on the sample specimen.

xvfb-run -a -s "-screen 0 1600x1000x24" python docs/screenshots.py
"""

import sys
import tempfile
from pathlib import Path

import napari
from PIL import Image

from napari_euclid._messages import finish
from napari_euclid.cli.printing import print_run
from napari_euclid.gui.docks.posterior import show_docks
from napari_euclid.gui.main_dock import RESULTS, show_dock
from napari_euclid.workflows.sample import sample_study

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from gui.driving import rest, settle
from gui.scans_road import follow_the_tutorial
from gui.whole_way import check, choose, fit, turn_to

IMAGES = Path(__file__).with_name("images")
# A field shows the end of its path, and this is longer than any field.
FOLDER = "experiments/left-ventricle/biaxial-tests/simulated-slab"


def overview(dock):
    viewer = dock.viewer
    viewer.window.resize(1600, 900)
    dock.session.set_snapshot(1)
    settle(viewer)
    choose(dock.step.maps.choice, "Largest principal stretch")
    show_docks(viewer)
    rest(2)
    dock.scene.frame()
    viewer.scene.camera.zoom *= 1.25
    rest(2)
    viewer.screenshot(IMAGES / "overview.png", canvas_only=False, flash=False)


def main():
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    dock = show_dock(viewer)

    def picture(name):
        rest(1.5)
        pixels = Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)).convert("RGB")
        assert pixels.size == (1366, 768), f"the window has grown to {pixels.size}"
        few = pixels.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
        few.save(IMAGES / f"step-{name}.png", optimize=True)

    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        study = finish(sample_study(Path(scratch) / FOLDER))
        follow_the_tutorial(dock, study.parent, picture)
        check(dock)
        choose(dock.step.maps.choice, "Bulging: thickness change")
        picture("checks")
        run = fit(dock, 3600)
        turn_to(dock, RESULTS)
        choose(dock.step.maps.choice, "Von Mises stress")
        picture("results")
        print_run(run)
        overview(dock)
    viewer.close()
    assert run.trusted, "the tutorial says that its run is trusted"


if __name__ == "__main__":
    main()
