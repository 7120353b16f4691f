"""Step 2: load a mesh, or make one from a mask, a Labels layer or a threshold."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Labels
from skimage.filters import threshold_otsu

from napari_euclid._messages import InputError
from napari_euclid.experiment.frames import AXES
from napari_euclid.gui.state.painted import write_layer
from napari_euclid.gui.steps.setup.controls import SetupStep
from napari_euclid.gui.steps.setup.correcting import Correcting
from napari_euclid.gui.steps.setup.painting import (
    Easel,
    LayerChoice,
    check_on_scan,
    layer_voxel_size,
    start_painting,
)
from napari_euclid.gui.steps.step import Status
from napari_euclid.gui.view.coordinates import VoxelGrid
from napari_euclid.gui.view.parts import MESH_SOURCES, mesh_source
from napari_euclid.gui.widgets.dialogs import ask_where_to_write
from napari_euclid.gui.widgets.fields import drop_down
from napari_euclid.gui.widgets.layout import WidgetColumn
from napari_euclid.gui.widgets.tables import NoticeList
from napari_euclid.gui.widgets.tasks import TaskPanel, as_job
from napari_euclid.gui.widgets.text import Message, Words, caption
from napari_euclid.mechanics.elements import QUADRATIC
from napari_euclid.workflows.save import MESH_FORMATS, write_mesh

PAINTED = "Specimen"
_SOURCES = {
    "a mesh file": "file",
    "the specimen in the scan": "from_scan",
    "a mask image": "mask",
    "a Labels layer": "layer",
    "a threshold on the scan": "threshold",
    "a closed surface": "surface",
    "a sheet's outline": "outline",
    "a EUCLID folder": "euclid",
}
_RESHAPING = ("mesh.label", "mesh.element_size", "mesh.corrections")  # these call for a new mesh
_FLAT = (
    "This mesh is flat. Is the specimen a sheet, which thins as it is stretched? Until you answer,"
    " it is taken in plane strain, which suits only a thick one."
)
_MADE_HERE = ("mask", "layer", "threshold", "surface", "from_scan", "outline")


class MeshStep(SetupStep):
    title = "Mesh"
    focus = "mesh"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.task, self._followed = TaskPanel(), ""
        self.source = drop_down(list(_SOURCES.items()))
        self.source.changed.connect(self.refresh)
        self.labels, self.correcting = LayerChoice(self, Labels), Correcting(self)
        self.threshold, self.element_size = (
            self.form("mesh.threshold"),
            self.form("mesh.element_size"),
        )
        paint = self.button("Paint", self._paint, "Paint the specimen, or touch up its mask.")
        parts: dict[str, list[Any]] = {
            "file": [self.form("mesh.file", "mesh.unit", "mesh.format", "mesh.thickness")],
            "outline": [
                Words("To draw one, go to Data, Camera."),
                self.form("mesh.outline", "mesh.unit", "mesh.thickness", "mesh.thickness_map"),
            ],
            "from_scan": [self.correcting],
            "mask": [self.form("mesh.mask", "mesh.label")],
            "layer": [[self.labels, paint, self.button("Make the mesh", self._take_labels)]],
            "threshold": [
                [self.threshold, self.button("Suggest", self._suggest, "By Otsu's rule.")]
            ],
            "surface": [self.form("mesh.surface", "mesh.unit")],
            "euclid": [self.form("euclid", "mesh.thickness")],
        }
        self._pages = {source: WidgetColumn() for source in parts}
        for source, widgets in parts.items():
            self._pages[source].add(*widgets)
        self.summary, self.notices = Words(), NoticeList()
        self.shapes = CheckBox(text="Colour the elements by their shape")
        self.shapes.changed.connect(self._show_shapes)
        self.add([caption("Mesh from"), self.source], *self._pages.values(), self.element_size)
        self.question = Message()
        self._saver = self.button("Save the mesh…", self._ask_to_save, "For another program.")
        self.add(self.question, self.task, self.summary, self.notices, self.shapes, [self._saver])
        self.section("More settings", folded=True).add(
            self.form("mesh.flat", "mesh.order", "mesh.find_cuts", "mesh.kept")
        )

    @property
    def main(self) -> Any:  # type: ignore[override]
        return self.correcting.finder if self.source.value == "from_scan" else None

    def status(self) -> Status:
        if reading := self.reading(("mesh",)):
            return reading
        if (shown := self.specimen["mesh"]) is None:
            return Status("missing", "Find the specimen in the scan, or give a mesh or a mask.")
        if self._unanswered:
            return Status("warning", "Say whether the flat mesh is a thin sheet.")
        return Status("done", f"A mesh of {shown.summary.cells:,} elements.")

    @property
    def _unanswered(self) -> bool:
        study, shown = self.session.study, self.specimen["mesh"]
        return bool(
            shown and shown.mesh.dim == 2 and study.mesh.flat == "auto" and not study.euclid
        )

    def edit(self, changes: Mapping[str, Any]) -> None:
        sources = [*(f"mesh.{key}" for key in MESH_SOURCES), "euclid.folder"]
        if any(changes.get(key) is not None for key in sources):
            others = dict.fromkeys([*sources[:-1], "mesh.label"])
            changes = {
                **others,
                **({} if "euclid.folder" in changes else {"euclid": None}),
                **changes,
            }
        elif "euclid.folder" in changes:
            changes = {"euclid": None}
        if any(key in changes for key in (*sources, *_RESHAPING)):
            changes = {"mesh.kept": None, **changes}
        super().edit(changes)

    def refresh(self) -> None:
        super().refresh()
        study = self.session.study
        given = mesh_source(study) or ("from_scan" if study.images.reference else "")
        if given != self._followed:
            self._followed = given
            if given and (given, self.source.value) != ("mask", "layer"):
                self.source.value = given
        for source, page in self._pages.items():
            page.setVisible(source == self.source.value)
        self.element_size.setVisible(self.source.value in _MADE_HERE)
        self.labels.refresh()
        self.correcting.refresh()
        shown = self.specimen["mesh"]
        told = [shown.summary.sentence, *shown.geometry.assumptions] if shown else []
        if shown and shown.mesh.element in QUADRATIC and study.mesh.order != "linear":
            told.insert(1, "The fit may add a node on each edge, to make the elements quadratic.")
        self.summary.setText("\n".join(told))
        self.notices.display(shown.geometry.notices if shown else ())
        self.question.warning(_FLAT * self._unanswered)
        if self._unanswered:
            answers = {"A thin sheet": "sheet", "Plane strain": "plane-strain"}
            self.question.offer(
                {k: partial(self.edit, {"mesh.flat": v}) for k, v in answers.items()}
            )
        self.shapes.native.setVisible(shown is not None)
        self._saver.native.setVisible(shown is not None)
        if self.shapes.value:
            self._show_shapes()

    def left(self) -> None:
        self.correcting.painting.finish()
        with self.shapes.changed.blocked():
            self.shapes.value = False

    def _show_shapes(self) -> None:
        shown = self.specimen["mesh"]
        if shown is None or not self.shapes.value:
            self.scene.maps.clear()
        else:
            name = "Element shape (1 is ideal)"
            self.scene.maps.show(name, shown.summary.shapes, mesh=shown.mesh, limits=(0.0, 1.0))

    def _ask_to_save(self) -> None:
        mesh, folder = self.specimen.needed_mesh, (self.session.path or Path.home() / "_").parent
        if path := ask_where_to_write(self, "Save the mesh", folder / "mesh.vtu", MESH_FORMATS):
            write_mesh(mesh, path, self.session.study.units.mm)
            self.say(f"Wrote {path.name}, in {self.session.study.units.length}.")

    def _suggest(self) -> None:
        if (shown := self.specimen["scan"]) is None:
            raise InputError("A threshold needs the reference scan; add it under Data, Files.")
        job = as_job("choosing a threshold", _otsu, shown.scan.data)
        self.task.start(job, lambda value: self.edit({"mesh.threshold": value}))

    def _paint(self) -> None:
        layer = start_painting(
            self, PAINTED, Easel.on_scan(self, self.session.study.mesh.mask), "cyan"
        )
        self.labels.refresh()
        self.labels.box.value = layer.name

    def _take_labels(self) -> None:
        layer = self.labels.layer
        check_on_scan(self, layer)
        changes, size, study = {}, layer_voxel_size(layer), self.session.study
        if size is not None and not (study.images.voxel_size or study.images.reference):
            changes["images.voxel_size"] = dict(zip(AXES, self.in_study_units(size), strict=True))
        elif (shown := self.specimen["scan"]) is not None:
            for key, value in VoxelGrid.of(shown.scan.voxel_size).placing.items():
                setattr(layer, key, value)

        def use(path: Path) -> None:
            layer.mode, layer.visible = "pan_zoom", False
            self.edit({**changes, "mesh.mask": path})

        self.task.start(as_job("storing the mask", write_layer, layer.data, "specimen"), use)


def _otsu(data: Any) -> float:
    every = max(len(data) // 32, 1)
    sample = np.asarray(data[::every, :: data.shape[1] // 256 + 1, :: data.shape[2] // 256 + 1])
    return float(f"{threshold_otsu(sample[np.isfinite(sample)]):.4g}")
