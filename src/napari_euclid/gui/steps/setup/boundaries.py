"""Step 3: where the rig holds the specimen, and which load cell reads what."""

from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QColorDialog

from napari_euclid._messages import Notice
from napari_euclid.experiment.boundaries.cells import with_load_cells
from napari_euclid.experiment.boundaries.jaws import in_words, with_jaws
from napari_euclid.experiment.boundaries.selection import propose_biaxial
from napari_euclid.experiment.frames import Frames
from napari_euclid.experiment.steps import (
    study_boundaries,
)
from napari_euclid.gui.steps.setup.controls import SetupStep
from napari_euclid.gui.steps.setup.load_cell import LoadCellChoice
from napari_euclid.gui.steps.setup.marking import STROKE, MarkingTools
from napari_euclid.gui.steps.setup.rig import RigAxes
from napari_euclid.gui.steps.step import Status
from napari_euclid.gui.view.grips import PALETTE, Grip, colour_of
from napari_euclid.gui.widgets.fields import drop_down
from napari_euclid.gui.widgets.forms import SettingsForm
from napari_euclid.gui.widgets.layout import WidgetColumn
from napari_euclid.gui.widgets.tables import ColourList, NoticeList
from napari_euclid.gui.widgets.tasks import Runner, TaskPanel, as_job
from napari_euclid.gui.widgets.text import Words, counted
from napari_euclid.study.settings.geometry import BoundarySettings
from napari_euclid.study.settings.study import Study

_PROPOSALS = {
    "as clamps": {"clamps": True},
    "as rollers": {"clamps": False},
    "as rollers, on a base": {"clamps": False, "base": True},
}


class BoundariesStep(SetupStep):
    title = "Boundaries"
    focus = "boundaries"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.index = 0  # of the chosen boundary
        self.kind = drop_down(list(_PROPOSALS))
        self.list = ColourList()
        self.list.chosen.connect(self.choose)
        self.tools, self.cell = MarkingTools(self, self._mark), LoadCellChoice(self, self._edit_own)
        self.own = SettingsForm(BoundarySettings, ["name", "holds", "margin"], self._edit_own)
        self.by_numbers = SettingsForm(
            BoundarySettings, ["side", "within", "box", "cut"], self._edit_own
        )
        self.told, self.notices, self._chosen = Words(), NoticeList(), WidgetColumn()
        self._changers = [
            self.button("Colour…", self._ask_colour),
            self.button("Unmark", self._unmark, "Take all its clicks, strokes and tines away."),
            self.button("Remove", self._remove),
        ]
        tip = "The four edges of a biaxial test, with the load cells that the force log names."
        self._proposer = self.button("Propose four edges", self._propose, tip)
        tip = "The rig's axes, clamps and load cells, in place of those there are."
        self._from_jaws = self.button("Propose from the jaws", self._propose_jaws, tip)
        self.task = TaskPanel()
        self._jaws_tried: Path | None = None
        self.task.runner.failed.connect(self._jaws_missed)
        self.add([self._from_jaws], self.task, [self._proposer, self.kind], self.list)
        self.add([self.button("New boundary", self._new), *self._changers], self.tools)
        self._chosen.add(self.own, self.cell, self.told)
        self._chosen.section("Select by numbers", folded=True).add(self.by_numbers)
        self.add(self._chosen, self.notices)
        self.rig = self.section("The rig's axes", folded=True)
        self.rig.add(RigAxes(self))

        # The whole selection is checked as the fit will, once the clicks have paused.
        self._review, self._refusal = Runner(self), ""
        self._review.failed.connect(self._refused)
        self._pause = QTimer(self, singleShot=True, interval=400)
        self._pause.timeout.connect(self._start_review)
        self.scene.changed.connect(self._pause.start)

    @property
    def main(self) -> Any:  # type: ignore[override]
        study = self.session.study
        untried = study.mesh.from_scan and self._jaws_tried != study.images.reference
        proposer = self._from_jaws if untried else self._proposer
        return proposer if self.specimen["mesh"] and not self.boundary else None

    @property
    def boundary(self) -> BoundarySettings | None:
        boundaries = self.session.study.boundary
        self.index = max(min(self.index, len(boundaries) - 1), 0)
        return boundaries[self.index] if boundaries else None

    @property
    def grip(self) -> Grip | None:
        grips = self.scene.grips if self.specimen["mesh"] else []
        return grips[self.index] if self.boundary and self.index < len(grips) else None

    def choose(self, index: int) -> None:
        self.index = index
        self.refresh()

    def status(self) -> Status:
        study = self.session.study
        if study.euclid is not None:
            return Status("done", "The EUCLID folder gives the boundaries.")
        if self.specimen["mesh"] is None:
            return self.without_mesh("Boundaries are marked on the mesh")
        if self.scene.grip_error:
            return Status("failed", self.scene.grip_error)
        if not study.boundary:
            return Status("missing", "Have the grips proposed, or click each face that is held.")
        for grip in self.scene.grips:
            if not len(grip.region.nodes):
                return Status("missing", f"'{grip.name}' holds nothing yet: mark it, or remove it.")
        if self._refusal:
            return Status("failed", self._refusal)
        cells = study.load_cells
        if not cells:
            return Status("missing", "Choose a boundary, and give it its load cell.")
        held = counted(len(study.boundary), "boundary", "boundaries")
        return Status("done", f"{held} and {counted(len(cells), 'load cell')}; the rest is free.")

    def refresh(self) -> None:
        super().refresh()
        study, boundary, grip = self.session.study, self.boundary, self.grip
        self.setEnabled(study.euclid is None)
        self._from_jaws.native.setVisible(study.images.reference is not None)
        entries = [(_in_words(b), colour_of(b, k)) for k, b in enumerate(study.boundary)]
        self.list.display(entries, self.index)
        for button in self._changers:
            button.enabled = boundary is not None
        self._chosen.setVisible(boundary is not None)
        self.own.display(boundary)
        self.by_numbers.display(boundary)
        if boundary is not None:
            self.cell.display(boundary, self._outward(grip))
        if grip is not None:
            region, units = grip.region, study.units
            margin = f"; the pale margin is {region.margin / units.mm:.3g} {units.length} wide"
            patches = counted(region.patches, "patch", "patches")
            self.told.setText(
                f"{counted(len(region.nodes), 'node')} in {patches}{margin * bool(region.margin)}."
            )

    def left(self) -> None:
        self.scene.layers.put(STROKE, None)

    def _outward(self, grip: Grip | None) -> Any:
        """From the specimen's middle towards a grip: the way in which it usually pulls."""
        if grip is None or not len(grip.region.nodes):
            return np.zeros(3)
        nodes = self.specimen.needed_mesh.nodes
        return nodes[grip.region.nodes].mean(axis=0) - (nodes.min(axis=0) + nodes.max(axis=0)) / 2

    def _edit_own(self, changes: dict[str, Any]) -> None:
        self.edit({f"boundary.{self.index}.{key}": value for key, value in changes.items()})

    def _fresh(self) -> dict[str, Any]:
        boundaries = self.session.study.boundary
        names = {boundary.name for boundary in boundaries}
        colours = [colour_of(boundary, k) for k, boundary in enumerate(boundaries)]
        numbers = count(len(boundaries) + 1)
        name = next(f"grip {n}" for n in numbers if f"grip {n}" not in names)
        return {"name": name, "colour": min(PALETTE, key=colours.count)}

    def _new(self) -> None:
        self.specimen.needed_mesh  # noqa: B018
        boundaries = self.session.study.boundary
        self.edit({"boundary": [*boundaries, self._fresh()]})
        self.choose(len(boundaries))
        if self.scene.mouse.tool not in self.tools.tools.values():
            self.scene.mouse.use(self.tools.tools["Face"])

    def _mark(self, mark: dict[str, Any]) -> None:
        before = self.grip.region.nodes if self.grip else np.empty(0)
        if (boundary := self.boundary) is None:
            self.edit({"boundary": [{**self._fresh(), "marks": [mark]}]})
        else:
            self._edit_own({"marks": [*boundary.marks, mark]})
        # A mark that shows nothing now might select something, unseen, on another mesh.
        if self.grip is not None and np.array_equal(before, self.grip.region.nodes):
            self.session.undo()
            self.say("That changed no node of this boundary, so it was not kept.")

    def _unmark(self) -> None:
        self._edit_own({"marks": None, "patches": None})

    def _remove(self) -> None:
        self.edit({f"boundary.{self.index}": None})

    def _ask_colour(self) -> None:
        colour = QColorDialog.getColor(QColor(self.list.entries[self.index][1]), self)
        if colour.isValid():
            self._edit_own({"colour": colour.name()})

    def _propose(self) -> None:
        study = self.session.study
        self.task.message.clear()
        boundaries, kind = list(study.boundary), _PROPOSALS[self.kind.value]
        for edge in propose_biaxial(Frames.of(study), self.specimen.needed_mesh, **kind):
            same = [
                k for k, b in enumerate(boundaries) if b.side == edge.side or b.name == edge.name
            ]
            if same:  # proposed before: it keeps its load cell
                boundaries[same[0]] = boundaries[same[0]].edited(holds=edge.holds)
            else:
                boundaries.append(edge)
        trace = self.specimen["forces"]
        self.edit({"boundary": with_load_cells(boundaries, list(trace.columns if trace else ()))})
        if self.session.study.load_cells != study.load_cells:
            self.say("The load cells go by their columns' names: see that the arrows suit the rig.")

    def _propose_jaws(self) -> None:
        def use(proposed: Study) -> None:
            self.edit({"rig": proposed.rig, "boundary": proposed.boundary})
            self.say(in_words(proposed))

        self.task.start(with_jaws(self.session.study), use)

    def _jaws_missed(self) -> None:
        self._jaws_tried = self.session.study.images.reference
        self.status_changed.emit()

    def _start_review(self) -> None:
        study, shown = self.session.study, self.specimen["mesh"]
        if shown is None or not all(len(grip.region.nodes) for grip in self.scene.grips):
            self._reviewed(((), ()))
        else:
            job = as_job("checking", study_boundaries, study, shown.mesh)
            self._review.start(job, self._reviewed)

    def _reviewed(self, found: tuple[Any, tuple[Notice, ...]]) -> None:
        self.notices.display(found[1])
        self._refused("")

    def _refused(self, text: str) -> None:
        self._refusal = text
        self.status_changed.emit()


def _in_words(boundary: BoundarySettings) -> str:
    holds = "".join(sorted(boundary.holds))
    kind = "cut" if boundary.cut else "clamp" if holds == "xyz" else f"holds {', '.join(holds)}"
    cell = f", load cell {boundary.load_cell.column}" if boundary.load_cell else ""
    return f"{boundary.name}: {kind}{cell}"
