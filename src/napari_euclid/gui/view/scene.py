"""The specimen in the viewer. It follows the session, and shows what the current step needs."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, QTimer, Signal

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError
from napari_euclid.geometry.sections import cut
from napari_euclid.gui.state.session import session_of
from napari_euclid.gui.state.viewers import main_window, per_viewer
from napari_euclid.gui.view import grips
from napari_euclid.gui.view.coordinates import UNMIRRORED, VoxelGrid, aim_camera, move_slice
from napari_euclid.gui.view.glyphs import DIRECTIONS, displacement_arrows, glyph_lines
from napari_euclid.gui.view.keys import undo_with_tools
from napari_euclid.gui.view.layers import Layers
from napari_euclid.gui.view.maps import IMAGE, LINES, MAP, ON_TOP, POINTS, MapLayers, span
from napari_euclid.gui.view.mouse import Mouse
from napari_euclid.gui.view.shapes import Lines, Picture, Plane
from napari_euclid.gui.view.specimen import SpecimenView

SCAN, LOADED, MESH, OUTLINE = "Reference scan", "Loaded scan", "Mesh", "Mesh outline"
ARROWS, HELD, AXES, NAMES = "Displacements", "Held nodes", "Axes and load cells", "Names"
REGIONS = "Regions"
GLYPHS = {"fibre": "Fibres", "sheet": "Sheets", "normal": "Normals"}

_FREE_OUTLINE = (0.85, 0.85, 0.1, 1.0)  # shows on a scan, and on a dark or a light canvas
_DETAILS = {
    "overview": {ARROWS, REGIONS, *GLYPHS.values()},
    "data": {ARROWS},
    "mesh": set(),
    "sheet": {ARROWS, HELD},
    "boundaries": {HELD, AXES, NAMES},
    "fibres": {*GLYPHS.values(), AXES, NAMES},
    "regions": {REGIONS},
    "maps": {REGIONS},
}


@per_viewer
def scene_of(viewer: Any) -> "Scene":
    """The viewer's scene. Like the session, it outlives the docks."""
    return Scene(viewer)


class Scene(QObject):
    changed = Signal()  # of `deformed`, `grips` or `grip_error`

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer, self._session = viewer, session_of(viewer)
        self.layers = Layers(viewer)
        self.specimen = SpecimenView(self._session)
        self.maps = MapLayers(viewer, self.layers, self._arrange)
        self.mouse = Mouse(viewer, self._corners)
        self.focus = "overview"
        self.deformed = False
        self.directions = {"fibre"}  # the glyphs that are shown
        self.grips: list[grips.Grip] = []
        self.grip_error = ""
        self._finder = grips.Grips()
        self._framed: dict[str, Floats] = {}  # the boxes to which the camera was fitted
        self._arrows_of: Any = None
        self._beside = False  # the camera is fitted to maps that stand side by side
        self._afterwards = QTimer(main_window(viewer), singleShot=True, interval=150)
        self._afterwards.timeout.connect(self._annotate)
        viewer.scene.camera.orientation = UNMIRRORED
        self.layers.when_made.append(self._restyle)
        self.specimen.changed.connect(self._part_changed)
        self.mouse.changed.connect(self._tool_changed)
        self._session.study_changed.connect(self._draw_mesh)
        self._session.snapshot_changed.connect(self._draw_displacements)
        self._session.opened.connect(self._opened)
        viewer.dims.events.ndisplay.connect(self._arrange)
        undo_with_tools(viewer, self.mouse, self._session)
        if (window := main_window(viewer)) is not None:
            self.specimen.task.stop_with(window)
        self._arrange()
        self.specimen.update()

    @property
    def size(self) -> float:
        """The specimen's largest extent in mm, or else the scan's."""
        shown, scan = self.specimen["mesh"], self.specimen["scan"]
        return span(shown.mesh.nodes) if shown else scan.scan.far_corner.max() if scan else 1.0

    def set_focus(self, focus: str) -> None:
        """Show what a step is about, and bring back any of our layers that were deleted."""
        self.focus = focus
        self._arrange()
        for part in ("scan", "loaded scan", "mesh", "displacements", "fibres", "regions"):
            self._part_changed(part)

    def set_deformed(self, deformed: bool) -> None:
        """Show the loaded scan and the mesh as the current snapshot has moved it."""
        if deformed != self.deformed:
            self.deformed = deformed
            if deformed:
                self.mouse.use(None)
            self.specimen.want_motion(deformed)
            self._draw_mesh()
            self._arrange()

    def show_directions(self, directions: set[str]) -> None:
        self.directions = directions
        self._arrange()

    def frame(self) -> None:
        """Fit the camera to the specimen, seen askew in 3D so that its edges show."""
        self._viewer.reset_view()
        if self.maps.filled is not None:
            aim_camera(self._viewer, self.maps.filled, room=0.12 * span(self.maps.filled))
        elif (shown := self.specimen["mesh"]) is not None:
            aim_camera(self._viewer, shown.corners[:, 0], room=0.25 * self.size)

    def _opened(self) -> None:
        self._framed = {}
        self.mouse.use(None)
        self.layers.clear()
        self.maps.clear()
        self.specimen.reload()
        self.set_deformed(False)
        self.set_focus(self.focus)

    def _tool_changed(self) -> None:
        if self.mouse.tool is not None:
            self.set_deformed(False)  # marks belong to the reference scan
        self._arrange()

    def _corners(self) -> Floats | None:
        shown = self.specimen["mesh"]
        return None if shown is None else shown.corners

    def _part_changed(self, part: str) -> None:
        found = self.specimen[part]
        if part not in self.specimen.pending or part == "mesh":  # meanwhile the old one stays
            self._choose_grid()
            if part in ("scan", "loaded scan"):
                self._draw_scan(SCAN if part == "scan" else LOADED, found)
            elif part in ("mesh", "motion"):
                self._draw_mesh()
                if (scan := self.specimen["scan"]) is not None and len(scan.scan.data) == 1:
                    self._draw_scan(SCAN, scan)
            elif part == "displacements":
                self._draw_displacements()
            elif part == "fibres":
                for direction in DIRECTIONS:
                    self.layers.put(GLYPHS[direction], found and glyph_lines(found, direction))
            elif part == "regions":
                self.layers.put(REGIONS, found and found.view)
        self._arrange()
        if found is not None and part == "mesh":
            self._follow(part, found.mesh.centres)
        elif found is not None and part == "scan" and self.specimen["mesh"] is None:
            self._follow(part, np.array([np.zeros(3), found.scan.far_corner]))

    def _follow(self, part: str, points: Floats) -> None:
        """Turn to a part that is new, or that a unit or a voxel size has taken out of view."""
        box, old = np.array([points.min(axis=0), points.max(axis=0)]), self._framed.get(part)
        if old is None or np.abs(box - old).max() > 0.1 * span(box):
            self._framed[part] = box
            self.layers.later("camera", partial(self._turn_to, box.mean(axis=0)))

    def _turn_to(self, centre: Floats) -> None:
        self.layers.tidy()
        move_slice(self._viewer.dims, centre)
        self.frame()

    def _choose_grid(self) -> None:
        scan, shown, measured = self.specimen["scan"], self.specimen["mesh"], self.specimen.measured
        if scan is not None:
            self.layers.set_grid(VoxelGrid.of(scan.scan.voxel_size))
        elif shown is not None or measured is not None:
            points = measured.points if measured and not shown else shown.mesh.nodes
            self.layers.set_grid(VoxelGrid.of([span(points) / 200] * 3))

    def _draw_scan(self, name: str, shown: Any) -> None:
        picture = None
        if shown is not None:
            # With no depth of its own, a scan never hides the mesh inside it.
            style = {"contrast_limits": shown.limits, **ON_TOP}
            data, voxel, mesh = shown.scan.data, shown.scan.voxel_size, self.specimen["mesh"]
            if len(data) == 1 and mesh is not None and (depth := mesh.mesh.nodes[:, 2].max()) > 0:
                # A photograph is seen in every slice of its sheet.
                data, voxel = np.broadcast_to(data, (5, *data.shape[1:])), [*voxel[:2], depth / 4]
            picture = Picture(data, VoxelGrid.of(voxel), style)
        self.layers.put(name, picture)

    def _draw_displacements(self) -> None:
        measured = self.specimen.measured
        if self._arrows_of is None or self._arrows_of[0] is not measured:
            self._arrows_of = (measured, measured and displacement_arrows(measured))
        self.layers.put(ARROWS, self._arrows_of[1])

    def _draw_mesh(self) -> None:
        shown, study = self.specimen["mesh"], self._session.study
        self.grips, self.grip_error = [], ""
        if shown is None:
            self.layers.drop((MESH, OUTLINE, HELD, AXES, NAMES))
            self.changed.emit()
            return
        try:
            self.grips = self._finder.find(study, shown)
        except InputError as error:
            self.grip_error = str(error)
        motion = self.specimen["motion"]
        corners = shown.corners if motion is None else shown.corners + motion
        classes, palette = grips.face_colours(self.grips, len(corners))
        width = span(shown.mesh.nodes) / 250

        def outline(plane: Plane | None) -> Lines | None:
            if plane is None:
                return None
            ends, cut_ones = cut(corners, *plane)
            colours = palette[classes[cut_ones]]
            colours[classes[cut_ones] == 0] = _FREE_OUTLINE
            return Lines(ends[:, 0], ends[:, 1] - ends[:, 0], colours, width, style=ON_TOP)

        coloured = self.focus in ("boundaries", "sheet")
        self.layers.put(MESH, grips.lit_faces(corners, classes * coloured, palette))
        self.layers.put(OUTLINE, outline)
        self.layers.put(HELD, grips.loose_nodes(self.grips, shown))
        if self.mouse.tool is None:
            self._annotate()
        else:  # napari takes as long over a few words as over the mesh, so the mark comes first
            self._afterwards.start()
        self._restyle()
        self.changed.emit()

    def _annotate(self) -> None:
        shown, study = self.specimen["mesh"], self._session.study
        drawn: tuple[Any, Any] = (None, None)
        if shown is not None and not self.grip_error:
            drawn = grips.annotations(study, self.grips, shown)
        for name, shape in zip((AXES, NAMES), drawn, strict=True):
            self.layers.put(name, shape)

    def _arrange(self, _: Any = None) -> None:
        maps, solid = self.maps, self._viewer.dims.ndisplay == 3
        wanted = _DETAILS[self.focus] - {GLYPHS[d] for d in set(DIRECTIONS) - self.directions}
        if self.deformed or maps.shown:
            wanted = set()
        loaded = self.deformed and maps.shown != IMAGE
        covered = solid and (self.focus == "boundaries" or maps.shown == MAP)
        if not (covered and self.specimen["mesh"]):  # a volume slows every redraw
            wanted = wanted | {LOADED if loaded else SCAN}
        if not (solid and maps.shown in (MAP, IMAGE)):
            wanted.add(MESH)
        if not solid:
            wanted.add(OUTLINE)
        if beside := maps.filled is not None:
            wanted = set()  # they would lie on the first copy alone
        every = {SCAN, LOADED, MESH, OUTLINE}.union(*_DETAILS.values())
        self.layers.hide(every - wanted, bulky=(AXES, NAMES))
        self._restyle()
        text, tool = self._viewer.canvas.overlays.text, self.mouse.tool
        text.text = "\n".join(filter(None, [maps.caption, tool.hint if tool else ""]))
        text.visible, text.box = bool(text.text), True
        if beside != self._beside:
            self._beside = beside
            self.frame()

    def _restyle(self) -> None:
        shown = self.specimen["mesh"]
        solid = self._viewer.dims.ndisplay == 3 or (shown is not None and shown.mesh.dim == 2)
        glyphs = self.focus in ("overview", "data", "fibres", "regions") and not self.deformed
        clear = glyphs or self.maps.shown in (POINTS, LINES) or self.maps.highlighting
        self.layers.style(
            MESH,
            opacity=1.0 if solid and not clear else 0.15,
            blending="translucent_no_depth" if clear else "translucent",
            wireframe={"visible": solid and self.focus == "mesh", "color": "#282828"},
        )
        # Dimmed, so that what is drawn on it stands out.
        drawn_on = shown or self.specimen.measured
        faint = solid or self.maps.shown in (POINTS, LINES)
        dimmed = (0.3 if faint else 0.55) if drawn_on and self.maps.shown != IMAGE else 1.0
        for name in (SCAN, LOADED):
            self.layers.style(name, opacity=dimmed)
