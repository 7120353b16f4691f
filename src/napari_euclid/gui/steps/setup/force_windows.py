"""Pairing scans with forces, by dragging windows on a plot of the log or by typing."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.widgets import SpanSelector

from napari_euclid._arrays import Floats
from napari_euclid.experiment.forces.holds import with_holds
from napari_euclid.experiment.forces.log import is_long_log
from napari_euclid.experiment.forces.readings import ForceTrace
from napari_euclid.gui.steps.setup.controls import SetupStep, SnapshotForm
from napari_euclid.gui.widgets.fields import drop_down, offer
from napari_euclid.gui.widgets.layout import WidgetColumn
from napari_euclid.gui.widgets.plots import Plot
from napari_euclid.gui.widgets.text import Words, caption
from napari_euclid.results.figures.chart import literal
from napari_euclid.study.settings.study import Study

TARE, SECOND_TARE, PRELOAD = "forces.zero", "forces.zero_end", "reference.window"
_MOST_POINTS = 4000
_MOST_CURVES = 6


def by_rows(study: Study, trace: ForceTrace | None) -> bool:
    """Whether the force file is a short table, with about a row for each snapshot."""
    rows = max(map(len, trace.columns.values()), default=0) if trace else 0
    return rows > 0 and not is_long_log(len(study.snapshot), rows)


class ForceWindows(WidgetColumn):
    def __init__(self, step: SetupStep) -> None:
        super().__init__()
        self._step, self._session = step, step.session
        self._shown: Any = None
        self.curve: tuple[Floats, Floats] | None = None  # a recording's times and strain
        self._selector: SpanSelector | None = None
        self.plot = Plot("forces", "Choose a force log, or type each snapshot's forces.", 240)
        self.plot.drawn.connect(self._attach)
        self.target = drop_down([], tooltip="Each drag moves on to the next.")
        self.target.changed.connect(self._target_chosen)
        self._session.opened.connect(self._start_again)
        self.hint, self.units = Words(), Words()
        self.own = SnapshotForm(step, "window", "time", "row", "forces", "force_file")
        self._dragging = WidgetColumn()
        tip = "The first rest becomes the tare, and each later hold a snapshot's window."
        find = step.button("Find the holds", self._find_holds, tip)
        self._dragging.add([caption("Drag to set"), self.target, find])
        self.add(step.form("forces.file"), self._dragging, self.plot, self.hint, self.units)
        self._load = self.section("Load during this snapshot", folded=True)
        self._load.add(self.own)
        self.section("Tare, and reading the log", folded=True).add(
            step.form(
                *(f"forces.{key}" for key in ("zero", "zero_end", "unit", "time", "time_error"))
            ),
            step.form(*(f"forces.{key}" for key in ("offsets", "gains", "worksheet", "decimal"))),
        )
        self.section("Preload during the reference scan", folded=True).add(
            Words("If the first scan was under load, the unloaded shape is recovered too."),
            step.form("reference"),
        )

    def refresh(self) -> None:
        study, trace = self._session.study, self._step.specimen["forces"]
        self.own.refresh()
        self._load.fold.button.setText(f"Load during snapshot {self._session.snapshot + 1}")
        targets = [
            ("the tare (no load)", TARE),
            *((f"snapshot {k + 1}", f"snapshot.{k}.window") for k in range(len(study.snapshot))),
            ("a second tare (drift)", SECOND_TARE),
            ("the preload", PRELOAD),
        ]
        if [key for _, key in targets] != list(self.target.choices):
            offer(self.target, targets)
        timed = trace is not None and trace.time is not None
        self._dragging.setVisible(timed)
        if by_rows(study, trace):
            self.hint.setText("Each snapshot takes the row of its own number, unless you set one.")
        elif any(one.time is not None for one in study.snapshot):
            self.hint.setText("Each line marks the instant of a snapshot's frame.")
        elif trace is not None and not timed:
            self.hint.setText("To drag windows, name the time column under 'reading the log'.")
        else:
            self.hint.setText("Take the steady part of each hold." if timed else "")
        read_in = {trace.units[name] for name in trace.names(study.load_cells)} if trace else set()
        others = " and ".join(sorted(read_in - {study.units.force}))
        self.units.setText(f"The log is read in {others}, and shown in {study.units.force}.")
        self.units.setVisible(bool(others))
        instants = [
            (k, one.time) for k, one in enumerate(study.snapshot, 1) if one.time is not None
        ]
        windows = _windows(study) + [(str(k), (time, time)) for k, time in instants]
        shown = (trace, windows, study.load_cells)
        if self._shown is None or shown[0] is not self._shown[0] or shown[1:] != self._shown[1:]:
            self._shown = shown
            if trace is None or not trace.columns:
                self.plot.clear()
                self._load.fold.expand(self._load.fold.button.isChecked() or not study.forces.file)
            else:
                self.plot.draw(self._draw)

    def _draw(self, figure: Figure) -> None:
        trace, windows, cells = self._shown
        axes, units = figure.add_subplot(), self._session.study.units
        for name in trace.names(cells)[:_MOST_CURVES]:
            force = trace.columns[name] / units.newtons
            time = np.arange(1, len(force) + 1) if trace.time is None else trace.time
            every = len(force) // _MOST_POINTS + 1
            style = "o" if len(force) < 50 else "-"
            axes.plot(time[::every], force[::every], style, lw=1, ms=3, label=literal(name))
        if self.curve is not None and self._session.study.recording.frames:
            (time, strain), (low, high) = self.curve, axes.dataLim.intervaly
            scaled = low + (high - low) * strain / strain.max()
            axes.plot(time, scaled, ".", color="#909090", ms=2, label="the frames' strain")
        for label, (start, end) in windows:
            axes.axvspan(start, end, color="#3d8fe0" if label.isdigit() else "#909090", alpha=0.3)
            axes.text(
                (start + end) / 2,
                1.02,
                label,
                ha="center",
                size=8,
                transform=axes.get_xaxis_transform(),
            )
        axes.set_xlabel(literal(trace.time_column or "row"), size=8, labelpad=1)
        axes.set_ylabel(f"force ({units.force})", size=8, labelpad=1)
        axes.tick_params(labelsize=7)
        axes.legend(handles=axes.lines, fontsize=7, loc="upper left", frameon=False)

    def _attach(self) -> None:
        if self._shown[0].time is not None:
            axes = self.plot.figure.axes[0]
            limits, shade = axes.get_xlim(), {"facecolor": "gold", "alpha": 0.35}
            self._selector = SpanSelector(axes, self._dragged, "horizontal", props=shade)
            axes.set_xlim(limits)

    def _dragged(self, start: float, end: float) -> None:
        if end <= start:
            return
        key, keys = self.target.value, list(self.target.choices)
        time: Floats = self._shown[0].time
        digits = int(np.ceil(-np.log10((np.nanmax(time) - np.nanmin(time) or 1.0) / 2000)))
        with self._step.reporting():
            self._step.edit({key: (round(start, digits), round(end, digits))})
            # A stray drag after the last snapshot must not turn into a tare or a preload.
            if keys.index(key) + 1 < keys.index(SECOND_TARE):
                self.target.value = keys[keys.index(key) + 1]

    def _find_holds(self) -> None:
        self._session.set_study(with_holds(self._session.study))

    def _start_again(self) -> None:
        self.curve = None
        if TARE in self.target.choices:
            self.target.value = TARE

    def _target_chosen(self, key: str) -> None:
        if key and key.startswith("snapshot."):
            self._session.set_snapshot(int(key.split(".")[1]))


def _windows(study: Study) -> list[tuple[str, tuple[float, float]]]:
    named = [
        ("tare", study.forces.zero),
        ("tare", study.forces.zero_end),
        ("preload", study.reference.window),
        *((str(k), one.window) for k, one in enumerate(study.snapshot, 1) if not one.force_file),
    ]
    return [(label, window) for label, window in named if window]
