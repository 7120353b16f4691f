"""One force file: its rows, their mean and noise, and the tare."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import hypot
from pathlib import Path

import numpy as np

from napari_euclid import readers
from napari_euclid._arrays import Floats, Ints
from napari_euclid._messages import InputError, Notice
from napari_euclid.experiment.forces.instants import value_at
from napari_euclid.experiment.forces.spikes import coded, glitches
from napari_euclid.experiment.reading import read, refusing
from napari_euclid.readers.records import ForceLog
from napari_euclid.readers.tables.cells import is_gap
from napari_euclid.study.settings.files import Forces
from napari_euclid.study.settings.study import Units
from napari_euclid.study.units import NEWTONS

_FEWEST_ROWS = 4  # that show a reading's noise
_MOST_ROWS = 512  # round an instant
_PRESENT = 0.8  # of a window's rows: the fewest that must hold a force
_LARGER = 0.99  # the quantile that stands for a log's larger forces, which glitches do not reach


@dataclass(frozen=True)
class Reading:
    """One load cell during one scan, in N."""

    force: float
    noise: float | None = None  # the standard deviation of `force`, where the log shows it
    scatter: float = 0.0  # of single rows
    change: float = 0.0  # from the window's start to its end, if that stands out of the scatter
    time: float | None = None
    tare: float = 0.0  # what was subtracted
    tare_noise: float = 0.0  # the part of `noise` that all readings with this tare share
    rows: int = 1
    column: str | None = None  # as the file spells it


def is_long_log(snapshots: int, rows: int) -> bool:
    """Whether a force file has far more rows than one for each snapshot."""
    return rows > 3 * snapshots + 10


class Log:
    """One force file, as `[forces]` says to read it."""

    def __init__(self, settings: Forces, units: Units, path: Path | None) -> None:
        if path is None:
            raise InputError(
                "The study has no force file; name one under [forces], or type each snapshot's"
                " forces."
            )
        self.units, self.name, self.settings = units, path.name, settings
        self.record: ForceLog = read(
            readers.read_forces,
            path,
            "Forces",
            worksheet=settings.worksheet,
            decimal=settings.decimal,
        )
        self.shared = path == settings.file
        self._columns: dict[str, tuple[Floats, float]] = {}
        self._spikes: dict[str, set[int]] = {}  # by column: the rows that were left out
        self.time_column = self.record.time
        if settings.time is not None:
            try:
                self.time_column = self.key(settings.time)
            except InputError:
                if self.shared:  # a snapshot's own file need not have the log's time column
                    raise

    def key(self, column: str) -> str:
        with refusing(self.name):
            return self.record.find(column)

    def unit(self, key: str) -> str:
        return self.settings.unit or self.record.units.get(key) or self.units.force

    def newtons(self, key: str) -> float:
        if (unit := self.unit(key)) not in NEWTONS:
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
                cut = [doubt for doubt in self.record.doubts if doubt.code == "file-cut-short"]
                raise InputError(
                    f"{subject} needs data row {row or 1} of {self.name}, which has only {count};"
                    " add the missing forces, or give the right row or window."
                    + "".join(f" {doubt.message}" for doubt in cut)
                )
            return np.arange(count) if row is None else np.array([row - 1])
        time = self._times(subject, "a window")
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
                f" '{self.time_column}' starts again; name a column of total time as"
                " time under [forces]."
            )
        return rows

    def average(self, cell: str, rows: Ints, subject: str) -> Reading:
        key = self.key(cell)
        rows, time = self._sound(key, rows, subject), None
        if self.time_column and self.shared:
            time = float(self.record.columns[self.time_column][rows].mean())
        values = self.record.columns[key][rows] * self.newtons(key)
        return replace(_mean(values, None if time is None or np.isnan(time) else time), column=key)

    def instant(self, cell: str, at: float, subject: str) -> Reading:
        """The force at one time, while it changes. The clock's error counts as a tare's does."""
        key, time = self.key(cell), self._times(subject, "an instant")
        if not np.nanmin(time) <= at <= np.nanmax(time):
            raise InputError(
                f"{subject} has the instant {at:g}, but '{self.time_column}' of {self.name} runs"
                f" from {np.nanmin(time):g} to {np.nanmax(time):g}; correct it."
            )
        near = time[np.argsort(np.abs(time - at))[:_MOST_ROWS]]
        rows = self.rows((float(np.nanmin(near)), float(np.nanmax(near))), None, subject)
        rows = self._sound(key, rows, subject, smooth=False)
        values = self.record.columns[key][rows] * self.newtons(key)
        force, noise, slope = value_at(time[rows] - at, values)
        shared = abs(slope) * self.settings.time_error
        return Reading(force, hypot(noise, shared) or None, time=at, tare_noise=shared, column=key)

    def _times(self, subject: str, needs: str) -> Floats:
        if self.time_column is None:
            raise InputError(
                f"{subject} has {needs}, but {self.name} has no time column that is recognised;"
                " name it as time under [forces]."
            )
        return self.record.columns[self.time_column]

    def _sound(self, key: str, rows: Ints, subject: str, smooth: bool = True) -> Ints:
        """The rows less gaps and loggers' codes; and less glitches, if the force is `smooth`."""
        values = self.record.columns[key][rows] * self.newtons(key)
        good = np.isfinite(values)
        cells = [self.record.bad_cell(key, int(row)) for row in rows[~good]]
        # A logger may drop a sample here and there; to drop `(1.5)` or `overload` would bias.
        worded = [cell for cell in cells if not is_gap(cell.text)]
        if worded or good.mean() < _PRESENT:
            bad = (worded or cells)[0]
            what = f"'{bad.text[:40]}'" if bad.text else "nothing"
            raise InputError(
                f"{subject} takes '{key}' from line {bad.line} of {self.name}, which holds {what}"
                " in place of a number; correct it, or choose another row or window."
            )
        spikes = self._spikes_among(rows, key, smooth)
        good &= ~np.isin(rows, spikes)
        if len(spikes) > good.sum():
            raise InputError(
                f"{subject} takes {self._sample(key, spikes[0])}, which is a logger's code for a"
                " lost sample and no force; choose another row or window."
            )
        self._spikes.setdefault(key, set()).update(spikes.tolist())
        return rows[good]

    def _spikes_among(self, rows: Ints, key: str, smooth: bool) -> Ints:
        raw = self.record.columns[key]
        if key not in self._columns:
            column = np.where(coded(raw), np.nan, raw)
            size = np.abs(column[np.isfinite(column)])
            self._columns[key] = column, float(np.quantile(size, _LARGER)) if len(size) else 0.0
        column, load = self._columns[key]
        codes = rows[np.isnan(column[rows]) & np.isfinite(raw[rows])]
        return np.union1d(codes, glitches(column, rows, load)) if smooth else codes

    def _sample(self, key: str, row: int) -> str:
        value, line = self.record.columns[key][row], self.record.lines[row]
        return f"{value:g} for '{key}' from line {line} of {self.name}"

    def spike_notices(self) -> Iterator[Notice]:
        """Of the rows that have been averaged."""
        for key, rows in self._spikes.items():
            if rows:
                more = f", as were {len(rows) - 1:,} more like it" * (len(rows) > 1)
                yield Notice(
                    "force-spike",
                    f"The sample {self._sample(key, min(rows))} stands out from the forces round"
                    f" it, as a lost sample or a glitch does, and was left out{more}. If the"
                    " specimen was knocked then, choose another window.",
                )

    def spare_columns(self, cells: list[str]) -> list[str]:
        """Those that no load cell names, and that have the unit of one."""
        used, units = [*map(self.key, cells)], self.record.units
        alike = {units[key] for key in used}
        return [
            name
            for name, values in self.record.columns.items()
            if name not in (*used, self.time_column)
            and units[name] in alike
            and np.isfinite(values).any()
        ]

    def tared(self, reading: Reading, cell: str, subject: str, stated: float) -> Reading:
        """Less the tare, whose noise is `stated`, in N, if it has too few rows to show its own."""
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
        errors = [(z.noise or 0.0) if z.rows >= _FEWEST_ROWS else stated for z in zeros]
        error = float(np.linalg.norm(shares * errors))
        # A single row is as noisy as the rows of the tare.
        noise = float(np.hypot(reading.noise or zeros[0].scatter, error))
        return replace(
            reading,
            force=reading.force - tare,
            noise=noise or None,
            tare=tare,
            tare_noise=hypot(reading.tare_noise, error if self.shared else 0.0),
        )

    def doubts(self, cells: list[str]) -> Iterator[Notice]:
        """The reader's, less those about the unit of a column that is unused or has been given."""
        unsettled = [] if self.settings.unit else [*map(self.key, cells)]
        for doubt in self.record.doubts:
            if doubt.column in (None, *unsettled):
                yield Notice(doubt.code, doubt.message)

    def unit_notices(self, cells: list[str]) -> Iterator[Notice]:
        units, chosen = self.record.units, self.settings.unit
        others = set(NEWTONS).intersection(units.values()) - {self.units.force}
        for key in map(self.key, cells):
            if chosen and units[key] not in (None, chosen):
                message = (
                    f"{self.name} gives '{key}' in {units[key]}, but the study says {chosen},"
                    " which is used; remove the unit if the file is right."
                )
                yield Notice("force-unit", message)
            elif not chosen and units[key] is None and others:
                message = (
                    f"{self.name} gives no unit for '{key}', which is taken in"
                    f" {self.units.force} although other columns are in {min(others)}; add"
                    " the unit to its name, or set unit under [forces]."
                )
                yield Notice("force-unit", message)


def _mean(values: Floats, time: float | None) -> Reading:
    count, mean = len(values), float(values.mean())
    if count < _FEWEST_ROWS:
        return Reading(mean, time=time, rows=count)
    position = np.linspace(-0.5, 0.5, count)
    change = float(position @ values / (position @ position))
    rest = values - mean - change * position
    scatter = float(np.sqrt(rest @ rest / (count - 2)))
    if scatter <= 1e-12 * np.abs(values).max():
        scatter = 0.0
    # The effective sample size of an AR(1) process: a filtered signal has fewer than its rows.
    lag_one = np.clip(rest[1:] @ rest[:-1] / (rest @ rest), 0.0, 0.999) if scatter else 0.0
    error = scatter / np.sqrt(max(count * (1 - lag_one) / (1 + lag_one), 4.0))
    if abs(change) < max(3 * np.sqrt(12) * error, 1e-9 * abs(mean)):
        change = 0.0
    # A force that is still changing is known no better than its spread over the window.
    noise = float(np.hypot(error, change / np.sqrt(12)))
    return Reading(mean, noise or None, scatter, change, time, rows=count)
