"""The load cells' readings during each scan, tared and in newtons."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_euclid import readers
from napari_euclid._arrays import Floats, Ints
from napari_euclid._messages import InputError, Notice
from napari_euclid.readers.records import ForceLog
from napari_euclid.study.reading import read, refusing
from napari_euclid.study.settings import Study
from napari_euclid.study.settings_files import Load
from napari_euclid.study.units import NEWTONS


@dataclass(frozen=True)
class ForceTrace:
    """A force file, for plotting: every column that may be a force, in N and not tared."""

    columns: Mapping[str, Floats]
    time: Floats | None  # in the file's own unit, as windows are
    time_column: str | None


@dataclass(frozen=True)
class Reading:
    """One load cell during one scan, in N."""

    force: float
    noise: float | None = None  # the standard deviation of `force`, where the log shows it
    scatter: float = 0.0  # of single rows
    change: float = 0.0  # from the window's start to its end, if that stands out of the scatter
    time: float | None = None
    tare: float = 0.0  # what was subtracted


@dataclass(frozen=True)
class Readings:
    """By load-cell column."""

    snapshots: Mapping[int, Mapping[str, Reading]]  # by number, without those left out
    reference: Mapping[str, Reading] | None = None
    assumptions: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()


def load_force_log(study: Study) -> ForceTrace:
    """The study's force file."""
    log = _Log(study, study.forces.file)
    record, time = log.record, log.time_column
    forces = {
        name: values * log.newtons(name)
        for name, values in record.columns.items()
        if name != time and record.units.get(name) in (None, *NEWTONS) and np.isfinite(values).any()
    }
    return ForceTrace(forces, record.columns[time] if time else None, time)


def load_readings(study: Study) -> Readings:
    """The reading of every load cell that a boundary names, for each snapshot that is used."""
    cells = list(dict.fromkeys(b.load_cell.column for b in study.boundary if b.load_cell))
    if not cells:
        raise InputError(
            "No boundary has a load cell, so nothing sets the scale of the stiffness; give one"
            " a load_cell with its column and direction."
        )
    logs: dict[Path | None, _Log] = {}

    def log(path: Path | None) -> _Log:
        if path not in logs:
            logs[path] = _Log(study, path)
        return logs[path]

    def reading(load: Load, cell: str, subject: str, row: int | None) -> Reading:
        if load.forces:
            return _typed(load, cell, subject, study.units.newtons)
        source = log(load.force_file or study.forces.file)
        rows = source.rows(load.window, load.row or (None if load.force_file else row), subject)
        found = source.average(cell, rows, subject)
        if study.forces.zero is None and study.forces.zero_end is None:
            return found
        return log(study.forces.file or load.force_file).tared(found, cell, subject)

    snapshots = {
        number: {cell: reading(snapshot, cell, f"Snapshot {number}", number) for cell in cells}
        for number, snapshot in enumerate(study.snapshot, 1)
        if not snapshot.leave_out
    }
    reference = None
    if study.reference.given:
        reference = {cell: reading(study.reference, cell, "The reference", None) for cell in cells}
    notices = [notice for source in logs.values() for notice in source.notices(cells)]
    assumptions = [text for source in logs.values() for text in source.record.assumptions]
    return Readings(snapshots, reference, tuple(assumptions), tuple(notices))


def is_long_log(study: Study, rows: int) -> bool:
    """Whether a force file has far more rows than one for each snapshot."""
    return rows > 3 * len(study.snapshot) + 10


def _typed(load: Load, cell: str, subject: str, newtons: float) -> Reading:
    typed = {name.strip().lower(): value for name, value in load.forces.items()}
    value = load.forces.get(cell, typed.get(cell.strip().lower()))
    if value is None:
        raise InputError(f"{subject} has typed forces, but none for the cell '{cell}'; add it.")
    return Reading(value * newtons)


class _Log:
    """One force file, as the study says to read it."""

    def __init__(self, study: Study, path: Path | None) -> None:
        if path is None:
            raise InputError(
                "The study has no force file; name one under [forces], or type each snapshot's"
                " forces."
            )
        self.study, self.name, self.settings = study, path.name, study.forces
        self.record: ForceLog = read(
            readers.read_forces,
            path,
            "Forces",
            worksheet=study.forces.worksheet,
            decimal=study.forces.decimal,
        )
        self.shared = path == study.forces.file
        self.time_column = self.record.time
        if study.forces.time is not None:
            try:
                self.time_column = self.key(study.forces.time)
            except InputError:
                if self.shared:  # a snapshot's own file need not have the log's time column
                    raise

    def key(self, column: str) -> str:
        with refusing(self.name):
            return self.record.find(column)

    def newtons(self, key: str) -> float:
        unit = self.settings.unit or self.record.units.get(key) or self.study.units.force
        if unit not in NEWTONS:
            raise InputError(
                f"The column '{key}' of {self.name} is in {unit}, which is no force; choose another"
                " column, or set unit under [forces]."
            )
        return NEWTONS[unit]

    def rows(self, window: tuple[float, float] | None, row: int | None, subject: str) -> Ints:
        """Those in the window, or the one row, or else all."""
        count = self.record.rows
        if window is None:
            if (row or 1) > count:
                raise InputError(
                    f"{subject} needs data row {row or 1} of {self.name}, which has only {count};"
                    " add the missing forces, or give the right row or window."
                )
            return np.arange(count) if row is None else np.array([row - 1])
        if self.time_column is None:
            raise InputError(
                f"{subject} has a window, but {self.name} has no time column that is recognised;"
                " name it as time under [forces]."
            )
        time = self.record.columns[self.time_column]
        rows = np.flatnonzero((time >= window[0]) & (time <= window[1]))
        span = f"{window[0]:g} to {window[1]:g}"
        if not len(rows):
            known = time[np.isfinite(time)]
            runs = f"runs from {known.min():g} to {known.max():g}" if len(known) else "is empty"
            raise InputError(
                f"{subject} has the window {span}, but no row of {self.name} lies in it; choose a"
                f" window in '{self.time_column}', which {runs}."
            )
        if np.any(np.diff(time[rows]) < 0) and np.any(np.diff(time[rows]) > 0):
            raise InputError(
                f"{subject} has the window {span}, which occurs more than once because"
                f" '{self.time_column}' starts again; name a column of total time under [forces]."
            )
        return rows

    def average(self, cell: str, rows: Ints, subject: str) -> Reading:
        key = self.key(cell)
        values = self.record.columns[key][rows] * self.newtons(key)
        good = np.isfinite(values)
        if good.mean() < 0.8:  # a logger may drop a sample here and there
            bad = self.record.bad_cell(key, int(rows[np.argmin(good)]))
            what = f"'{bad.text[:40]}'" if bad.text else "nothing"
            raise InputError(
                f"{subject} takes '{key}' from line {bad.line} of {self.name}, which holds {what}"
                " in place of a number; correct it, or choose another row or window."
            )
        time = None
        if self.time_column and self.shared:
            time = float(self.record.columns[self.time_column][rows[good]].mean())
        return _mean(values[good], time)

    def tared(self, reading: Reading, cell: str, subject: str) -> Reading:
        zeros = [
            self.average(cell, self.rows(window, None, "The tare"), "The tare")
            for window in filter(None, (self.settings.zero, self.settings.zero_end))
        ]
        shares = np.ones(1)
        if len(zeros) == 2:
            start, end = zeros[0].time, zeros[1].time
            if reading.time is None or start is None or end is None or start == end:
                raise InputError(
                    f"{subject} cannot be placed in time between the two tares; give it a window"
                    " in the force file, or remove zero_end."
                )
            later = (reading.time - start) / (end - start)
            shares = np.array([1 - later, later])
        tare = float(shares @ [zero.force for zero in zeros])
        # A single row is as noisy as the rows of the tare.
        own = reading.noise or zeros[0].scatter
        noise = float(np.linalg.norm([own, *(shares * [zero.noise or 0.0 for zero in zeros])]))
        return Reading(
            reading.force - tare, noise or None, reading.scatter, reading.change, reading.time, tare
        )

    def notices(self, cells: list[str]) -> list[Notice]:
        found = []
        used = [s for s in self.study.snapshot if not s.leave_out]
        long_log = self.shared and is_long_log(self.study, self.record.rows)
        if long_log and not all(snapshot.given for snapshot in used):
            message = (
                f"{self.name} has {self.record.rows} rows, and a snapshot without a row or window"
                " takes one of the first; give each snapshot its window."
            )
            found.append(Notice("force-rows", message))
        for key in map(self.key, cells):
            stated = self.record.units.get(key)
            if self.settings.unit and stated and stated != self.settings.unit:
                message = (
                    f"{self.name} gives '{key}' in {stated}, but the study says"
                    f" {self.settings.unit}, which is used; remove the unit if the file is right."
                )
                found.append(Notice("force-unit", message))
        return found


def _mean(values: Floats, time: float | None) -> Reading:
    count, mean = len(values), float(values.mean())
    if count < 4:
        return Reading(mean, time=time)
    position = np.linspace(-0.5, 0.5, count)
    change = float(position @ values / (position @ position))
    rest = values - mean - change * position
    scatter = float(np.sqrt(rest @ rest / (count - 2)))
    if scatter <= 1e-12 * np.abs(values).max():
        scatter = 0.0
    # A filtered signal has fewer independent samples than rows.
    memory = np.clip(rest[1:] @ rest[:-1] / (rest @ rest), 0.0, 0.999) if scatter else 0.0
    error = scatter / np.sqrt(max(count * (1 - memory) / (1 + memory), 4.0))
    if abs(change) < max(3 * np.sqrt(12) * error, 1e-9 * abs(mean)):
        change = 0.0
    # A force that is still changing is known no better than its spread over the window.
    noise = float(np.hypot(error, change / np.sqrt(12)))
    return Reading(mean, noise or None, scatter, change, time)
