"""The Experiment: a study's files as arrays, in x, y, z of the image frame, mm and N."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from napari_euclid._arrays import Flags, Floats, Ints
from napari_euclid._messages import Notice
from napari_euclid.experiment.camera import Camera
from napari_euclid.mechanics.mesh import Mesh

# (cells (M,), local coordinates (M, dim)) of Experiment.mesh -> (M, 3, 3), with the rows f, s, n.
FibreField = Callable[[Ints, Floats], Floats]


@dataclass(frozen=True)
class LoadCell:
    column: str
    direction: Floats  # unit vector, in the rig's axes


@dataclass(frozen=True)
class Boundary:
    """Nodes whose traction is unknown. No component of a node belongs to two boundaries' forces:
    where they overlap, it is the earlier one's."""

    name: str
    patches: tuple[Ints, ...]  # node numbers; each patch moves on its own
    holds: tuple[bool, bool, bool]  # along the rig's axes
    load_cell: LoadCell | None = None
    margin: float = 0.0  # equilibrium is not trusted this near the patches
    cut: bool = False  # the edge of the view, not a grip
    whole: bool = False  # its margin stays in the model, since the grip's own motion matters
    neck: float = 1 / 3  # the share of the gap to another grip that their margins leave

    @property
    def nodes(self) -> Ints:
        return np.unique(np.concatenate(self.patches))


@dataclass(frozen=True)
class Travel:
    """The mean displacement of a boundary along a direction, less that of its opposite."""

    boundary: str
    opposite: str | None
    direction: Floats  # unit vector, in the image frame
    values: Mapping[int, float]  # by snapshot number
    noise: float


@dataclass(frozen=True)
class Region:
    """Tissue with parameters of its own. No two regions overlap."""

    name: str
    # How much of the tissue at places (cells, local coordinates) belongs to it: (M,), 0 to 1.
    share: Callable[[Ints, Floats], Floats]
    # Each of these has a factor here; with none, all stiffnesses but the bulk modulus share one.
    free: tuple[str, ...] = ()


@dataclass(frozen=True)
class Displacements:
    """A measured field. A failed or left-out point has NaN values."""

    points: Floats  # (M, 3), in the reference scan
    values: Floats  # (M, 3)
    # What the correlator says of each point, where its file has it; NaN where it says nothing.
    deviation: Floats | None = None  # (M, 3): its own standard deviations
    mismatch: Floats | None = None  # (M,): its quality, as a number that is 0 for a perfect match
    samples: Floats | None = None  # (M, 4, 3): each value is the mean at these offsets

    @property
    def valid(self) -> "Displacements":
        return self.take(np.flatnonzero(np.isfinite(self.values + self.points).all(axis=1)))

    def take(self, rows: Ints | Flags) -> "Displacements":
        """These points, with all that is known of them."""
        return replace(
            self, **{k: part[rows] for k, part in vars(self).items() if part is not None}
        )


@dataclass(frozen=True)
class Snapshot:
    number: int  # its place in the study file, from 1, counting those left out
    displacements: Displacements
    forces: Mapping[str, float]  # tared readings, by load-cell column
    force_noise: Mapping[str, float] = field(default_factory=dict)  # absent where nothing gives it
    # The part of that noise which is the tare's, and so is the same in every snapshot.
    tare_noise: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Systematics:
    """Standard deviations of the errors that do not average out; 0 where none was stated."""

    thickness: float = 0.0  # relative
    gain: float = 0.0  # relative, of each load cell on its own
    fibre_angle: float = 0.0  # radians
    outline: float = 0.0  # mm: where the curved surfaces lie, if voxels gave them
    found_thickness: float = 0.0  # the part of `thickness` that was measured in the scan
    scale: float = 0.0  # relative, of a pixel's size


@dataclass(frozen=True)
class Whereabouts:
    """In which scan the files' points lie, by how the measured region changes from file to file.

    Each number is the share of that change which is left if they lie in this scan.
    """

    previous: float = inf  # that of the snapshot before, as the points of increments do
    own: float = inf


@dataclass(frozen=True)
class Experiment:
    mesh: Mesh  # the mesh to fit on: already raised to quadratic where that applies
    boundaries: tuple[Boundary, ...]
    snapshots: tuple[Snapshot, ...]
    fibres: FibreField | None = None
    on_nodes: bool = False  # every snapshot's points are the mesh's nodes, in the mesh's order
    rig: Floats = field(default_factory=lambda: np.eye(3))  # rows: the rig's axes
    preload: Mapping[str, float] | None = None  # tared readings during the reference scan
    displacement_noise: Floats | None = None  # (3,), if the user stated it
    repeat: Displacements | None = None  # between two scans at one load, with its drift
    from_scans: bool = False  # the grey values are the measurement, bin by bin
    incremental: bool = False  # each snapshot's field is the last one's and one more correlation
    subset: Floats | None = None  # (3, 3); rows: the edges of a correlation subset
    systematics: Systematics = Systematics()
    sheet_rule: str | None = None  # in words, where a rule supplied the sheet direction
    scale_known: bool = True  # some load cell sees a whole section
    left_out: tuple[str, ...] = ()  # in words
    assumptions: tuple[str, ...] = ()  # in words: what the files could not tell
    notices: tuple[Notice, ...] = ()
    made_mesh: bytes | None = field(default=None, repr=False)  # its archive, for a run to carry
    regions: tuple[Region, ...] = ()
    mirrored: tuple[bool, ...] = (False,) * 3  # the axes of `rig` that run against the study's
    correct_fibres: bool | None = None  # None: where the data ask for it
    whereabouts: Whereabouts = Whereabouts()
    # (4, 3): the first voxel and the axes, if a voxel size scales the points or the mesh, not both.
    voxel_frame: Floats | None = None
    force_unit_known: bool = False  # the force file states it itself
    face: Floats | None = None  # (3,): the outward direction of the face on which the points lie
    camera: Camera | None = None  # if a single one saw them; their motion along z is then 0
    remote_grips: bool = False  # the data cannot show how they deform
    travels: tuple[Travel, ...] = ()

    @property
    def components(self) -> int:
        """Of a measured displacement: the first so many of x, y and z."""
        return 2 if self.camera else self.mesh.dim

    @property
    def coordinates(self) -> int:
        """Of the measured field: two on a face or in a plane."""
        return self.mesh.dim if self.face is None else 2

    def cell_frames(self) -> Floats | None:
        """(E, 3, 3): the rows f, s, n at the cells' centres; None without fibres."""
        if self.fibres is None:
            return None
        count = len(self.mesh.cells)
        return self.fibres(np.arange(count), np.tile(self.mesh.element.centre, (count, 1)))
