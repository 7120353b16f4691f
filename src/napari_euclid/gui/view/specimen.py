"""The study's files, read for viewing in a worker, and again only where an edit concerns them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_euclid._arrays import Floats, Ints
from napari_euclid._messages import InputError, Job, Progress
from napari_euclid.gui.state.session import Session
from napari_euclid.gui.view.glyphs import Glyphs, fibre_glyphs
from napari_euclid.gui.view.skin import rim, skin
from napari_euclid.gui.widgets.tasks import Runner, as_job, in_words
from napari_euclid.mechanics.mesh import Mesh
from napari_euclid.study.displacements import Measured, load_displacements, measuring
from napari_euclid.study.experiment import Displacements
from napari_euclid.study.forces import load_force_log
from napari_euclid.study.geometry import Geometry, loading_geometry
from napari_euclid.study.images import Scan, load_image, voxel_size
from napari_euclid.study.meshing_summary import MeshSummary, mesh_summary
from napari_euclid.study.nodal import smoothed
from napari_euclid.study.settings import Study
from napari_euclid.study.surface import outer_surface

_BYTES_HELD = 200_000_000  # a larger scan is read slice by slice
_TARES = {"zero", "zero_end"}


@dataclass(frozen=True, eq=False)
class ShownScan:
    scan: Scan
    limits: tuple[float, float]  # of its grey values
    sized: bool  # otherwise nothing gives the voxel size, and it is shown as 1


@dataclass(frozen=True, eq=False)
class ShownMesh:
    mesh: Mesh
    triangles: Ints  # (T, 3) of its skin
    corners: Floats  # (T, 3, 3)
    summary: MeshSummary
    geometry: Geometry


@dataclass(frozen=True)
class _Wanted:
    key: Any  # all that the part depends on
    job: Callable[[], Job[Any]]


class Specimen(QObject):
    """Parts by name: scan, forces, displacements, loaded scan, mesh, fibres and motion.

    A part is None while it is absent, being read or refused; `errors` has the refusals.
    """

    changed = Signal(str)  # the part

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self._parts: dict[str, Any] = {}
        self._keys: dict[str, Any] = {}
        self._reading: tuple[str, Any] | None = None
        self._motion = False
        self.errors: dict[str, str] = {}
        self.pending: set[str] = set()
        self.task = Runner(self)
        self.task.stopped.connect(self._stopped)
        session.study_changed.connect(self.update)
        session.snapshot_changed.connect(self.update)

    def __getitem__(self, part: str) -> Any:
        return self._parts.get(part)

    @property
    def measured(self) -> Displacements | None:
        """The current snapshot's displacements."""
        found = self["displacements"]
        return found and found.fields.get(self._session.snapshot + 1)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the displacement files could not tell, and what is odd about them."""
        if (found := self["displacements"]) is None:
            return ()
        return tuple(dict.fromkeys([*found.assumptions, *(n.message for n in found.notices)]))

    @property
    def needed_mesh(self) -> Mesh:
        """The mesh, for an action that is refused without one."""
        if self["mesh"] is None:
            raise InputError("There is no mesh yet; load or make one in the step Mesh.")
        return self["mesh"].mesh

    def want_motion(self, wanted: bool) -> None:
        """Whether to open the loaded scan, and to carry the displacements to the skin."""
        self._motion = wanted
        self.update()

    def retry(self) -> None:
        """Read again what was refused or stopped."""
        for part in self.errors:
            self._keys[part] = object()
        self.update()

    def reload(self) -> None:
        """Read everything again, since the files may have changed."""
        self._keys = {part: object() for part in self._keys}
        self.update()

    def update(self) -> None:
        wanted = self._wanted()
        due = [part for part, w in wanted.items() if (w and w.key) != self._keys.get(part)]
        self.pending = {part for part in due if wanted[part] is not None}
        dropped = [part for part in due if part in self._parts or part in self.errors]
        for part in due:
            self._keys.pop(part, None)
            self._parts.pop(part, None)
            self.errors.pop(part, None)
        if dropped:  # other parts may rest on these
            self.update()
            for part in dropped:
                self.changed.emit(part)
            return
        queue = [(part, w) for part in due if (w := wanted[part]) is not None]
        if self._reading in [(part, w.key) for part, w in queue]:
            return
        if queue:
            part, first = queue[0]
            self._reading = (part, first.key)
            self.task.start(_caught(first.job), partial(self._arrived, part, first.key))
        elif self._reading is not None:
            self._reading = None
            self.task.stop()

    def _arrived(self, part: str, key: Any, result: Any) -> None:
        self._reading, self._keys[part] = None, key
        (self.errors if isinstance(result, str) else self._parts)[part] = result
        if isinstance(result, Measured):
            self._session.found_snapshots = len(result.fields)
        self.update()
        self.changed.emit(part)

    def _stopped(self) -> None:
        if self._reading is not None:
            self._arrived(*self._reading, f"Reading the {self._reading[0]} was stopped.")

    def _wanted(self) -> dict[str, _Wanted | None]:
        study, index = self._session.study, self._session.snapshot
        sizes = (study.units, study.images, study.mesh.mask if not study.images.voxel_size else 0)
        image = study.snapshot[index].image if study.snapshot and self._motion else None
        files = [(s.displacement, s.array, s.frame, s.reader) for s in study.snapshot]
        moved = study.mesh.file in [s.displacement for s in study.snapshot] and study.mesh
        reading = (study.displacements, study.leave_out.min_quality, study.euclid)
        fields = (sizes, reading, files, moved)
        source = study.mesh.file or study.mesh.mask or study.mesh.surface or study.euclid
        shown, measured = self["mesh"], self.measured

        def want(needed: Any, key: Any, stage: str, *call: Any) -> _Wanted | None:
            return _Wanted(key, partial(as_job, stage, *call)) if needed else None

        reference, log = study.images.reference, study.forces.model_dump(exclude=_TARES)
        shape = (sizes, study.mesh.model_dump(exclude={"order", "find_cuts"}), study.euclid)
        return {
            "scan": want(reference, sizes, "opening the scan", _scan, study, reference),
            "forces": want(
                study.forces.file, (study.units, log), "reading the forces", load_force_log, study
            ),
            "displacements": _Wanted(fields, partial(_displacements, study))
            if study.snapshot or study.euclid
            else None,
            "loaded scan": want(image, (sizes, image), "opening the scan", _scan, study, image),
            "mesh": _Wanted(shape, partial(_mesh, study))
            if source or study.mesh.threshold is not None
            else None,
            "fibres": want(
                shown and study.fibres.given,
                (shown, study.fibres, study.rig, study.law),
                "finding the fibres",
                partial(_fibres, study, shown),
            ),
            "motion": want(
                self._motion and shown and measured,
                (shown, fields, index),
                "deforming the mesh",
                partial(_motion, shown, measured),
            ),
        }


def _caught(job: Callable[[], Job[Any]]) -> Job[Any]:
    """A refusal is the part's own news, and must not hold up the other parts."""
    try:
        return (yield from job())
    except Exception as error:
        return in_words(error)


def _scan(study: Study, path: Path) -> ShownScan:
    try:
        voxel_size(study, path)
        sized = True
    except InputError:
        study, sized = study.edited({"images.voxel_size": 1.0}), False
    scan = load_image(study, path)
    if scan.data.size * scan.data.dtype.itemsize <= _BYTES_HELD:
        scan = Scan(np.array(scan.data), scan.voxel_size)
    sample = np.asarray(scan.data[len(scan.data) // 2], dtype=float)
    finite = sample[np.isfinite(sample)]
    low, high = (finite.min(), np.percentile(finite, 99.9)) if len(finite) else (0.0, 1.0)
    return ShownScan(scan, (float(low), float(high if high > low else low + 1)), sized)


def _displacements(study: Study) -> Job[Measured]:
    if study.euclid is not None:
        return Measured(dict(enumerate(load_displacements(study), 1)), dimension=2)
    return (yield from measuring(study, list(range(1, len(study.snapshot) + 1))))


def _mesh(study: Study) -> Job[ShownMesh]:
    made = yield from loading_geometry(study)
    yield Progress("measuring the mesh")
    mesh, surface = made.mesh, outer_surface(made.mesh)
    # A trial selection builds the surface's search trees here, and not at the first click.
    seeds = np.isin(np.arange(len(surface.facets)), surface.nearest_facets(mesh.nodes[:1]))
    surface.grown(seeds, seeds)
    triangles, _ = skin(mesh)
    corners = mesh.nodes[triangles]
    if mesh.dim == 2:
        edges, band = rim(mesh)
        triangles, corners = np.vstack([triangles, edges]), np.vstack([corners, band])
    return ShownMesh(mesh, triangles, corners, mesh_summary(mesh), made)


def _fibres(study: Study, shown: ShownMesh) -> Glyphs | None:
    return fibre_glyphs(study, shown.mesh)


def _motion(shown: ShownMesh, measured: Any) -> Floats:
    """(T, 3, 3): how the corners of the skin's triangles move."""
    nodes, corners = np.unique(shown.triangles, return_inverse=True)
    return smoothed(measured, shown.mesh.nodes[nodes])[corners.reshape(-1, 3)]
