"""Step 4: the fibres, from a map, a rule, drawn strokes or the image."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QLabel

from napari_euclid._messages import InputError
from napari_euclid.experiment.fibres.sources import wall_and_angles
from napari_euclid.gui.steps.setup.controls import SetupStep
from napari_euclid.gui.steps.setup.data_files import FIBRE_SOURCES
from napari_euclid.gui.steps.setup.marking import STROKE, preview, preview_stroke
from napari_euclid.gui.steps.step import Status
from napari_euclid.gui.view.glyphs import DIRECTIONS, angle_colours
from napari_euclid.gui.view.maps import ON_TOP
from napari_euclid.gui.view.mouse import Hit, Tool
from napari_euclid.gui.view.shapes import Lines
from napari_euclid.gui.widgets.fields import drop_down
from napari_euclid.gui.widgets.layout import WidgetColumn
from napari_euclid.gui.widgets.tables import NoticeList
from napari_euclid.gui.widgets.text import Words, caption, counted
from napari_euclid.readers import FIBRE_FORMATS
from napari_euclid.study.settings.fibres import Fibres

STROKES = "Fibre strokes"
_SOURCES = {
    "nothing (an isotropic law)": "",
    "a map": "file",
    "arrays of the mesh file": "fibre",
    "a rule": "rule",
    "strokes that I draw": "strokes",
    "the scan's texture": "structure_tensor",
}
_READING = ("format", "unit", "columns", "worksheet", "axes", "origin", "spacing", "angle_range")


class FibresStep(SetupStep):
    title = "Fibres"
    focus = "fibres"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self._followed: str | None = None
        self.source = drop_down(list(_SOURCES.items()))
        self.source.native.activated.connect(self._source_chosen)
        self._pages = {source: WidgetColumn() for source in _SOURCES.values() if source}
        self._fill_pages()
        self.ticks = {name: CheckBox(text=name, value=name == "fibre") for name in DIRECTIONS}
        for tick in self.ticks.values():
            tick.changed.connect(self._show_directions)
        self.angles, self.told, self.notices = Words(), Words(), NoticeList()
        self._legend = WidgetColumn()
        self._legend.add([caption("Show"), *self.ticks.values()], self.angles)
        self._legend.add(
            [caption("-90°"), _colour_strip(), caption("90°")], self.told, self.notices
        )
        self.correct = self.form("fibres.correct", titles={"fibres.correct": "Correct fibres"})
        self.add([caption("Fibres from"), self.source], *self._pages.values())
        self.add(self.correct, self._legend)
        self.section("Where no sheet is given", folded=True).add(
            self.form("fibres.sheet_direction")
        )

    def status(self) -> Status:
        source = _source(self.session.study.fibres)
        if not source:
            return Status("optional", "No fibres yet. Only an isotropic law can do without.")
        if reading := self.reading(("fibres",)):
            return reading
        if self.specimen["mesh"] is None:
            return self.without_mesh("Fibres are shown in the mesh")
        words = next(words for words, key in _SOURCES.items() if key == source)
        return Status("done", f"Fibres from {words.replace('I draw', 'you drew')}.")

    def edit(self, changes: Mapping[str, Any]) -> None:
        if "fibres.rule.preset" in changes:  # or angles typed before would override it unseen
            changes = {"fibres.rule": None, **changes}
        super().edit(changes)

    def refresh(self) -> None:
        super().refresh()
        fibres, glyphs = self.session.study.fibres, self.specimen["fibres"]
        given = _source(fibres)
        if given != self._followed and (given or self.source.value in ("rule", "structure_tensor")):
            self.source.value = given
        self._followed = given
        for source, page in self._pages.items():
            page.setVisible(source == self.source.value)
        self.drawn.setText(f"{counted(len(fibres.strokes), 'stroke')}; one gives uniform fibres.")
        if fibres.rule is not None:
            wall, (start, end) = wall_and_angles(fibres.rule)
            self.ruled.setText(f"From {start:g}° to {end:g}° along the rig's {wall}.")
        self.correct.setVisible(bool(given))
        self._legend.setVisible(glyphs is not None)
        if glyphs is not None:
            self.angles.setText(f"Coloured by the fibre's angle {glyphs.measured}:")
            found = glyphs.source
            self.told.setText("\n".join(filter(None, [found.sheet_rule, *found.assumptions])))
            self.notices.display(found.notices)
        self._draw_strokes(fibres)

    def left(self) -> None:
        for name in (STROKE, STROKES):
            self.scene.layers.put(name, None)

    def _fill_pages(self) -> None:
        pages, self.drawn, self.ruled = self._pages, Words(), Words()
        pages["file"].add(self.form("fibres.file", "fibres.sheet_file"))
        pages["file"].section("Reading the map", folded=True).add(
            self.form(
                *("fibres.fibre", "fibres.sheet", *(f"fibres.reader.{key}" for key in _READING)),
                options={"fibres.reader.format": FIBRE_FORMATS},
            )
        )
        pages["fibre"].add(self.form("fibres.fibre", "fibres.sheet"))
        self.rule = self.form("fibres.rule")
        self.rule.name_default("fibres.rule.preset", "none of the paper's")
        self.rule.name_unit("fibres.rule.angles", "°")
        pages["rule"].add(self.rule, self.ruled)
        hint = "Drag along the fibres, on the mesh or in slices at several depths."
        moved = partial(preview_stroke, self.scene)
        self.pen = Tool("Draw", hint, self._stroke, drag=True, moved=moved)
        clear = self.button("Clear", lambda: self.edit({"fibres.strokes": None}))
        pages["strokes"].add([self.tool(self.pen), clear], self.drawn)
        pages["structure_tensor"].add(
            Words("The direction in which the reference scan changes least. Speckle gives none."),
            self.form("fibres.structure_tensor"),
        )

    def _source_chosen(self) -> None:
        source = self.source.value
        if source != _source(self.session.study.fibres):
            changes: dict[str, Any] = {f"fibres.{key}": None for key in FIBRE_SOURCES}
            if source in ("rule", "structure_tensor"):
                changes[f"fibres.{source}"] = {}
            with self.reporting():
                self.edit(changes)
        self.scene.mouse.use(self.pen if source == "strokes" else None)
        self.refresh()

    def _stroke(self, hits: list[Hit]) -> None:
        preview(self.scene, None)
        points = np.array([hit.point for hit in hits])
        if np.ptp(points, axis=0).max() < self.scene.size / 100:
            raise InputError("That stroke is too short to give a direction; drag along the fibres.")
        strokes = [*self.session.study.fibres.strokes, {"points": self.in_study_units(points)}]
        others = {f"fibres.{key}": None for key in FIBRE_SOURCES}
        self.edit({**others, "fibres.strokes": strokes})

    def _draw_strokes(self, fibres: Fibres) -> None:
        lines = None
        if fibres.strokes:
            paths = [np.array(s.points) * self.session.study.units.mm for s in fibres.strokes]
            starts = np.vstack([path[:-1] for path in paths])
            vectors = np.vstack([np.diff(path, axis=0) for path in paths])
            size = self.scene.size
            lines = Lines(starts, vectors, "white", size / 150, reach=size / 100, style=ON_TOP)
        self.scene.layers.put(STROKES, lines)

    def _show_directions(self) -> None:
        self.scene.show_directions({name for name, tick in self.ticks.items() if tick.value})


def _source(fibres: Fibres) -> str:
    return next((key for key in _SOURCES.values() if key and getattr(fibres, key)), "")


def _colour_strip() -> QLabel:
    shares = np.linspace(0, 1, 13)
    colours = (QColor.fromRgbF(*rgba).name() for rgba in angle_colours(180 * shares - 90))
    stops = ", ".join(f"stop: {s:.3f} {c}" for s, c in zip(shares, colours, strict=True))
    strip = QLabel()
    strip.setFixedHeight(10)
    strip.setStyleSheet(f"background: qlineargradient(x1: 0, y1: 0, x2: 1, y2: 0, {stops})")
    return strip
