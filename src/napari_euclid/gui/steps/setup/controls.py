"""The parts of which the set-up steps are made."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from magicgui.widgets import PushButton

from napari_euclid.gui.steps.step import Status, Step
from napari_euclid.gui.view.mouse import Tool, ToolButton
from napari_euclid.gui.widgets.forms import SettingsForm
from napari_euclid.gui.widgets.text import tooltip
from napari_euclid.study.settings.files import SnapshotSettings
from napari_euclid.study.settings.study import Study

# Giving one of these takes the place of the others.
_RIVALS = (
    ("row", "window", "time", "forces"),
    ("force_file", "forces"),
    ("subset", "subset_voxels"),
    ("voxel_size", "ruler"),
    ("distance", "telecentric"),
    ("times", "rate"),
)
_LENGTHS = (
    *("voxel_size", "element_size", "thickness", "subset", "surface_margin", "shift"),
    *("margin", "within", "radius", "detail", "distance", "depth_motion"),
)


def displacing(changes: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Edits under `prefix`, which also clear the settings that exclude them."""
    cleared: dict[str, Any] = {}
    for path, value in changes.items():
        parent, dot, key = path.rpartition(".")
        for rivals in _RIVALS:
            if key in rivals and value and path != "forces.time":
                cleared |= {parent + dot + rival: None for rival in rivals}
    return {prefix + path: value for path, value in {**cleared, **changes}.items()}


def name_units(form: SettingsForm, study: Study) -> None:
    """Write the study's units beside the lengths and forces of a form."""
    for path in form.editors:
        key = path.rpartition(".")[2]
        if key in _LENGTHS or "box." in path or path.endswith("tensor.window"):
            form.name_unit(path, study.units.length)
        elif key in ("forces", "offsets"):
            form.name_unit(path, study.units.force)


class SetupStep(Step):
    """A step that edits the study, and follows the reading of its files."""

    focus = "overview"

    def __init__(self, viewer: Any) -> None:
        super().__init__(viewer)
        self.specimen = self.scene.specimen
        self._forms: list[SettingsForm] = []
        self._named: Any = None  # the units that the forms' labels show
        self.specimen.changed.connect(self._part_changed)

    def form(self, *paths: str, **options: Any) -> SettingsForm:
        """Editors for these settings of the study, which stay up to date."""
        self._forms.append(SettingsForm(Study, paths, self.edit, **options))
        return self._forms[-1]

    def button(self, text: str, action: Callable[[], object], tip: str = "") -> PushButton:
        """What `action` refuses is shown beside the step."""

        def pressed() -> None:
            with self.reporting():
                action()

        button = PushButton(text=text, tooltip=tooltip(tip))
        button.clicked.connect(pressed)
        return button

    def tool(self, tool: Tool) -> ToolButton:
        return ToolButton(self.scene.mouse, tool)

    def edit(self, changes: Mapping[str, Any]) -> None:
        self.say("")
        self.session.edit(displacing(changes))

    def in_study_units(self, millimetres: Any) -> Any:
        """Rounded far below anything that a pointer resolves, to keep the file readable."""
        return np.round(np.round(millimetres, 6) / self.session.study.units.mm, 9)

    def reading(self, parts: Sequence[str]) -> Status | None:
        """The status while one of these parts of the specimen is refused or not yet read."""
        for part in parts:
            if part in self.specimen.errors:
                return Status("failed", self.specimen.errors[part])
        for part in parts:
            if part in self.specimen.pending:
                return Status("busy", f"Working on the {part}.")
        return None

    def without_mesh(self, why: str) -> Status:
        cure = "it is being made" if "mesh" in self.specimen.pending else "make that first"
        return Status("missing", f"{why}: {cure}.")

    def refresh(self) -> None:
        for form in self._forms:
            form.display(self.session.study)
        if self._named != (units := self.session.study.units):
            self._named = units
            for form in self.findChildren(SettingsForm):
                name_units(form, self.session.study)

    def _part_changed(self, _: str) -> None:
        self._study_changed()


class SnapshotForm(SettingsForm):
    """Settings of the current snapshot."""

    def __init__(self, step: SetupStep, *paths: str) -> None:
        super().__init__(SnapshotSettings, paths, self._edit)
        self._session = step.session

    def refresh(self) -> None:
        snapshots = self._session.study.snapshot
        self.setEnabled(bool(snapshots))
        self.display(snapshots[self._session.snapshot] if snapshots else None)

    def _edit(self, changes: dict[str, Any]) -> None:
        self._session.edit(displacing(changes, f"snapshot.{self._session.snapshot}."))
