"""The load cells' readings during each scan, tared and in newtons."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError, Notice
from napari_euclid.experiment.forces.log import Log, Reading, is_long_log
from napari_euclid.study.settings.files import Forces, Load, SnapshotSettings
from napari_euclid.study.settings.study import Units
from napari_euclid.study.units import NEWTONS


@dataclass(frozen=True)
class ForceTrace:
    """A force file, for plotting: every column that may be a force, in N and not tared."""

    columns: Mapping[str, Floats]
    time: Floats | None  # in the file's own unit, as windows are
    time_column: str | None
    units: Mapping[str, str]  # in which each column was read

    def names(self, cells: Sequence[str] = ()) -> list[str]:
        """The columns of these load cells; without any, those that are likeliest to be forces."""
        named = [name for name in self.columns if re.search("(?i)force|load|kraft", name)]
        return [name for name in self.columns if name in cells] or named or list(self.columns)

    def stack(self, cells: Sequence[str] = ()) -> Floats:
        """(rows, len(names))."""
        return np.column_stack([self.columns[name] for name in self.names(cells)])


@dataclass(frozen=True)
class Readings:
    """By load-cell column."""

    snapshots: Mapping[int, Mapping[str, Reading]]  # by number, without those left out
    reference: Mapping[str, Reading]  # empty if it has no load
    assumptions: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    spare: tuple[str, ...] = ()  # columns of forces that no load cell names
    unit_known: bool = False  # each file states the unit in which it is read


def load_force_log(settings: Forces, units: Units) -> ForceTrace:
    """The study's force file."""
    log = Log(settings, units, settings.file)
    record, time = log.record, log.time_column
    forces = {
        name: values * log.newtons(name)
        for name, values in record.columns.items()
        if name != time and record.units.get(name) in (None, *NEWTONS) and np.isfinite(values).any()
    }
    read_in = {name: log.unit(name) for name in forces}
    return ForceTrace(forces, record.columns[time] if time else None, time, read_in)


def load_readings(
    settings: Forces,
    loads: Sequence[SnapshotSettings],
    reference: Load,
    cells: list[str],
    units: Units,
    noise: float | None = None,
) -> Readings:
    """Of each snapshot that is used, and the reference scan; `noise` is that stated, in N."""
    if not cells:
        raise InputError(
            "No boundary has a load cell, so nothing sets the scale of the stiffness; give one"
            " a load_cell with its column and direction, or fix one stiffness under [parameters]."
        )
    logs: dict[Path | None, Log] = {}

    def log(path: Path | None) -> Log:
        if path not in logs:
            logs[path] = Log(settings, units, path)
        return logs[path]

    def reading(load: Load, cell: str, subject: str, row: int | None) -> Reading:
        if load.forces:
            return _typed(load, cell, subject, units.newtons)
        source = log(load.force_file or settings.file)
        if load.time is not None:
            found = source.instant(cell, load.time, subject)
        else:
            row = load.row or (None if load.force_file else row)
            found = source.average(cell, source.rows(load.window, row, subject), subject)
        if settings.zero is None and settings.zero_end is None:
            return found
        return log(settings.file or load.force_file).tared(found, cell, subject, noise or 0.0)

    used = {number: load for number, load in enumerate(loads, 1) if not load.leave_out}
    snapshots = {
        number: {cell: reading(load, cell, f"Snapshot {number}", number) for cell in cells}
        for number, load in used.items()
    }
    preload = {c: reading(reference, c, "The reference", None) for c in cells if reference.given}
    notices, assumptions = [], list[str]()
    for source in logs.values():
        name, rows = source.name, source.record.rows
        assumptions += source.record.assumptions
        by_number = source.shared and not all(load.given for load in used.values())
        if by_number and is_long_log(len(loads), rows):
            message = (
                f"{name} has {rows} rows, and a snapshot without a row or window takes one of the"
                " first; give each snapshot its window."
            )
            notices.append(Notice("force-rows", message))
        elif by_number and rows > len(loads):
            assumptions.append(
                f"{name} has {rows} rows, more than there are snapshots, and snapshot 1 was taken"
                " to have the first; if that is the reference scan's, set each `row`."
            )
        notices += [*source.unit_notices(cells), *source.spike_notices()]
        notices += source.doubts(cells)
    if any(load.time is not None for load in used.values()):
        assumptions.append(
            "Forces were read at the frames' instants, while the rig moved, and the camera's clock"
            f" was taken to be right to {settings.time_error:g} of the log's time (`time_error`)."
        )
    spare = dict.fromkeys(name for source in logs.values() for name in source.spare_columns(cells))
    stated = [source.record.units[source.key(cell)] for source in logs.values() for cell in cells]
    known = bool(stated) and all(unit and settings.unit in (None, unit) for unit in stated)
    return Readings(snapshots, preload, tuple(assumptions), tuple(notices), tuple(spare), known)


def _typed(load: Load, cell: str, subject: str, newtons: float) -> Reading:
    typed = {name.strip().lower(): value for name, value in load.forces.items()}
    value = load.forces.get(cell, typed.get(cell.strip().lower()))
    if value is None:
        raise InputError(f"{subject} has typed forces, but none for the cell '{cell}'; add it.")
    return Reading(value * newtons)
