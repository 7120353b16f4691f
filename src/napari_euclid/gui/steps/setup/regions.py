"""Step 5: tissue with parameters of its own, such as a scar."""

from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels

from napari_euclid._messages import InputError
from napari_euclid.experiment.frames import AXES, Frames
from napari_euclid.experiment.regions import region_mask
from napari_euclid.gui.steps.setup.controls import SetupStep
from napari_euclid.gui.steps.setup.marking import (
    STROKE,
    dragged_box,
    preview,
    preview_box,
    preview_circle,
)
from napari_euclid.gui.steps.setup.painting import (
    Easel,
    LayerChoice,
    Painting,
    check_on_scan,
    layer_file,
    layer_voxel_size,
)
from napari_euclid.gui.steps.step import Status
from napari_euclid.gui.view.coordinates import from_world
from napari_euclid.gui.view.mouse import Hit, Tool
from napari_euclid.gui.view.regions import region_colour
from napari_euclid.gui.widgets.fields import drop_down, offer
from napari_euclid.gui.widgets.forms import SettingsForm
from napari_euclid.gui.widgets.layout import WidgetColumn
from napari_euclid.gui.widgets.tables import ColourList, NoticeList, Ticks
from napari_euclid.gui.widgets.tasks import TaskPanel, as_job
from napari_euclid.gui.widgets.text import Words, caption, counted
from napari_euclid.study.settings.regions import SOURCES, RegionSettings

_WAYS = {
    "painting": "paint",
    "circles and boxes": "marks",
    "a Labels layer": "layer",
    "a mask image": "mask",
    "an outline": "outline",
    "an array of the mesh file": "array",
}
_OF_A_SOURCE = (*SOURCES, "label", "unit", "voxel_size", "origin")


class RegionsStep(SetupStep):
    title = "Regions"
    focus = "regions"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.index = 0  # of the chosen region
        self._followed: tuple[int, str] | None = None
        self.list, self.notices, self.task = ColourList(), NoticeList(), TaskPanel()
        self.list.chosen.connect(self.choose)
        self.source = drop_down(list(_WAYS.items()))
        self.source.native.activated.connect(self._source_chosen)
        self.painting = Painting(self, "region", self._painted_on, self._use_painting)
        self.labels, self.arrays = LayerChoice(self, Labels), drop_down([])
        self.arrays.native.activated.connect(self._array_chosen)
        self.free, self.meaning = Ticks(in_a_row=5), Words()
        self.free.changed.connect(self._free)
        self.own = SettingsForm(RegionSettings, ["name"], self._edit_own)
        self._pages = {way: WidgetColumn() for way in _WAYS.values()}
        self._fill_pages()

        self._remover, self._chosen = self.button("Remove", self._remove), WidgetColumn()
        self._chosen.add(self.own, [caption("Region from"), self.source], *self._pages.values())
        self._chosen.add(self.label, self.painting, self.task, self.notices)
        self._chosen.section("What differs there").add(self.meaning, self.free)
        self._about = Words(
            "A region gets a stiffness of its own, with an interval. If you cannot see where the"
            " tissue differs, tick Stiffness map in the step Fit, and click a patch of that map."
        )
        self.add([self.button("New region", self._new), self._remover], self.list, self._about)
        self.add(self._chosen)

    @property
    def region(self) -> RegionSettings | None:
        regions = self.session.study.region
        self.index = max(min(self.index, len(regions) - 1), 0)
        return regions[self.index] if regions else None

    def choose(self, index: int) -> None:
        self.painting.finish()
        self.index = index
        self.refresh()

    def status(self) -> Status:
        regions = self.session.study.region
        if not regions:
            return Status("optional", "No regions: the tissue counts as uniform.")
        if self.specimen["mesh"] is None:
            return self.without_mesh("Regions lie in the mesh")
        if reading := self.reading(("pieces", "regions", "regions' checks")):
            return reading
        for region in regions:
            if not region.given:
                return Status("missing", f"'{region.name}' is nowhere yet: mark it, or remove it.")
        state: Any = "warning" if self.specimen["regions' checks"] else "done"
        return Status(state, f"{counted(len(regions), 'region')}, fitted beside the other tissue.")

    def refresh(self) -> None:
        super().refresh()
        study, region, found = self.session.study, self.region, self.specimen["regions"]
        names = [one.name for one in study.region]
        if found is not None and len(found.shares) == len(names):
            shares = zip(names, found.shares, strict=True)
            names = [f"{name}: {100 * share:.2g} % of the volume" for name, share in shares]
        self.list.display([(name, region_colour(k)) for k, name in enumerate(names)], self.index)
        self._remover.enabled = region is not None
        self._about.setVisible(region is None)
        self._chosen.setVisible(region is not None)
        if region is None:
            return
        self._follow(region)
        for way, page in self._pages.items():
            page.setVisible(way == self.source.value)
        for form in (self.own, self.image, self.outline, self.label):
            form.display(region)
        self.label.setVisible(self.source.value != "paint" and bool(region.mask or region.array))
        self.labels.refresh()
        self._offer_arrays(region)
        self.notices.display(self.specimen["regions' checks"] or ())
        if found is not None:
            fixed = [name for name, given in study.parameters.items() if given.fixed is not None]
            self.free.display([n for n in found.parameters if n not in fixed], region.free)
        self.meaning.setText(
            "Only the ticked parameters differ here; each is fitted on its own."
            if region.free
            else "Every stiffness but the bulk modulus, by one factor. Or tick single parameters:"
        )

    def left(self) -> None:
        self.painting.finish()
        self.scene.layers.put(STROKE, None)

    def _fill_pages(self) -> None:
        pages = self._pages
        self.image, self.outline, self.label = (
            SettingsForm(RegionSettings, keys, self._edit_own)
            for keys in (["mask"], ["outline", "unit"], ["label"])
        )
        pages["paint"].add(
            [
                self.button("Paint", self._paint, "With napari's brush, eraser and bucket."),
                self.button("Copy this slice to all", self.painting.spread, "Through the wall."),
            ],
            Words("The brush is a ball. If the region goes through the wall, copy its slice."),
        )
        round_, square = (partial(draw, self.scene) for draw in (preview_circle, preview_box))
        circle = Tool("Circle", "Drag from the centre to the rim.", self._circle, True, round_)
        box = Tool("Box", "Drag a box.", self._box, True, partial(square, axes=np.eye(3)))
        clear = self.button("Clear", lambda: self._edit_own({"marks": None}))
        pages["marks"].add(
            [self.tool(circle), self.tool(box), clear], Words("Each goes through the specimen.")
        )
        pages["layer"].add([self.labels, self.button("Take", self._take_layer)])
        pages["mask"].add(self.image)
        pages["outline"].add(self.outline)
        pages["array"].add([caption("Array"), self.arrays])

    def _follow(self, region: RegionSettings) -> None:
        """Turn to the page of the region's source, unless the open page has just given it."""
        given = next((key for key in SOURCES if getattr(region, key)), "")
        before, self._followed = self._followed, (self.index, given)
        same = before is not None and before[0] == self.index
        stored = given == "mask" and self.source.value in ("paint", "layer")
        if given and before != self._followed and not (same and stored):
            self.source.value = given

    def _source_chosen(self) -> None:
        self.painting.finish()
        self.scene.mouse.use(None)
        self.refresh()

    def _edit_own(self, changes: dict[str, Any]) -> None:
        if any(key in changes for key in SOURCES):
            changes = dict.fromkeys(_OF_A_SOURCE) | changes
        self.edit({f"region.{self.index}.{key}": value for key, value in changes.items()})

    def _new(self) -> None:
        self.specimen.needed_mesh  # noqa: B018
        self.painting.finish()
        regions = self.session.study.region
        taken = {region.name for region in regions}
        name = next(f"region {n}" for n in count(len(regions) + 1) if f"region {n}" not in taken)
        self.edit({"region": [*regions, {"name": name}]})
        self.choose(len(regions))

    def _remove(self) -> None:
        self.scene.mouse.use(None)
        self.edit({f"region.{self.index}": None})

    def _free(self, names: list[str]) -> None:
        with self.reporting():
            self._edit_own({"free": names})

    def _offer_arrays(self, region: RegionSettings) -> None:
        file = self.specimen["mesh"] and self.specimen["mesh"].geometry.file
        arrays = {**file.cell_data, **file.point_data} if file else {}
        names = [name for name, values in arrays.items() if values.size == len(values)]
        first = ("choose one" if names else "the mesh has none", "")
        names = list(dict.fromkeys(filter(None, [*names, region.array])))
        offer(self.arrays, [first, *((name, name) for name in names)])
        self.arrays.value = region.array or ""

    def _array_chosen(self) -> None:
        with self.reporting():
            self._edit_own({"array": self.arrays.value or None})

    def _mark(self, mark: dict[str, Any]) -> None:
        if (region := self.region) is not None:
            self._edit_own({"marks": [*region.marks, mark]})

    def _box(self, hits: list[Hit]) -> None:
        self._mark({"kind": "box", "box": dragged_box(self, hits, np.eye(3))})

    def _circle(self, hits: list[Hit]) -> None:
        preview(self.scene, None)
        centre, axis = hits[0].point, hits[0].facing
        if not (radius := np.linalg.norm(np.cross(hits[-1].point - centre, axis))):
            raise InputError("A click makes no circle; drag from its centre to its rim.")
        centre, radius = map(self.in_study_units, (centre, radius))
        self._mark({"kind": "tine", "points": [centre], "direction": axis, "radius": radius})

    def _paint(self) -> None:
        self.painting.finish()
        if (region := self.region) is None:
            return
        if region.mask is not None:
            voxels, grid = region_mask(region.mask, region, Frames.of(self.session.study))
            chosen = voxels != 0 if region.label is None else voxels == region.label
            easel = Easel(chosen, np.linalg.norm(grid.matrix, axis=0), grid.shift)
        elif self.specimen["scan"] is not None:
            easel = Easel.on_scan(self, None)
        else:
            easel = Easel.round(self.specimen.needed_mesh.nodes, self.scene.layers.grid)
        self.painting.begin(f"Painting of {region.name}", easel, region_colour(self.index))

    def _painted_on(self) -> object:
        region = self.region
        return self.index, len(self.session.study.region), region and (region.mask, region.label)

    def _use_painting(self, path: Path | None) -> None:
        self._edit_own({"mask": path, **(self._grid_of(self.painting.layer) if path else {})})

    def _take_layer(self) -> None:
        layer, index = self.labels.layer, self.index
        grid = self._grid_of(layer)

        def use(path: Path) -> None:
            layer.mode, layer.visible = "pan_zoom", False
            self.index = index
            self._edit_own({"mask": path, **grid})

        self.task.start(as_job("storing the layer", layer_file, layer, "region"), use)

    def _grid_of(self, layer: Any) -> dict[str, Any]:
        """The settings that place a layer's voxels; none where they are the scan's."""
        scan, size = self.specimen["scan"], layer_voxel_size(layer)
        if size is None:
            check_on_scan(self, layer)
            return {}
        origin = from_world(layer.translate) * size / from_world(layer.scale)
        alike = scan is not None and tuple(layer.data.shape) == tuple(scan.scan.data.shape)
        if alike and not origin.any() and np.allclose(size, scan.scan.voxel_size):
            return {}
        mm = self.session.study.units.mm
        return {"voxel_size": dict(zip(AXES, size / mm, strict=True)), "origin": origin / mm}
