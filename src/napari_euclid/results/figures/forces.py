"""The load cells' readings beside the fitted model's forces, by snapshot and against stretch."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from napari_euclid._arrays import Flags, Floats
from napari_euclid.geometry.vectors import unit_vectors
from napari_euclid.inference.parameters import Z95
from napari_euclid.results.figures.chart import (
    FONT,
    Chart,
    colour,
    heading,
    ink,
    legend,
    literal,
    panels,
    remark,
    warn,
)
from napari_euclid.results.record import Grip, Run
from napari_euclid.results.tables import Rows, force_rows

_ALONG = 0.8  # the cosine of 37 degrees: so no direction lies along two axes at once
_SAME_RATIO = 0.99  # the cosine of 8 degrees; strains of 1:1 and 1:0.75 lie just further apart
_DENSE = 15  # snapshots
_CROWDED = 0.12  # of a panel


def _force_unit(peak: float) -> tuple[str, float]:
    return ("mN", 1e3) if peak < 1 else ("N", 1.0)


def _title(run: Run, column: str) -> str:
    """The user names a grip, but a column is named by the logger."""
    grips = [grip.name for grip in run.grips if grip.column == column]
    return literal(f"grip: {', '.join(grips)}" if grips else column)


def force_chart(run: Run) -> Chart:
    """Each load cell's readings, and the forces of the fitted model."""
    _, *rows = force_rows(run)
    columns = list(dict.fromkeys(row[0] for row in rows))
    peak = max((abs(row[2]) for row in rows), default=1.0)
    unit, factor = _force_unit(peak)

    def paint(figure: Figure) -> None:
        if not rows:
            remark(figure, "The fit used no load cell.")
            return
        key: dict[str, Any] = {}
        for ax, column in zip(panels(figure, len(columns)), columns, strict=True):
            numbers, measured, predicted = np.transpose([r[1:] for r in rows if r[0] == column])
            ax.axhline(0, color="grey", linewidth=0.5)
            (key["measured"],) = ax.plot(numbers, measured * factor, "o", c=colour(0), mfc="none")
            (key["predicted"],) = ax.plot(numbers, predicted * factor, "+", c=colour(1), mew=1.3)
            # A cell that reads next to nothing must not blow its round-off up into a misfit.
            low, high = ax.get_ylim()
            ax.set_ylim(min(low, -0.02 * peak * factor), max(high, 0.02 * peak * factor))
            heading(ax, _title(run, column))
            ax.set(xlabel="snapshot", ylabel=f"force ({unit})")
            ax.set_xlim(numbers.min() - 0.5, numbers.max() + 0.5)
            ax.set_xticks(numbers[:: 1 + len(numbers) // 9])
        legend(figure, key)

    size = (8.0, 3.0 if len(columns) <= 2 else 4.8)
    caption = "Each load cell's reading, and the force of the fitted model."
    return Chart("Measured and predicted forces", paint, lambda: force_rows(run), size, caption)


@dataclass(frozen=True)
class _Curve:
    """One load cell over the S snapshots. Forces are in N."""

    column: str
    axial: bool  # it stretches; otherwise it shears
    strain: Floats  # (S,): the stretch less 1, or else the travel over the specimen's size
    amount: Floats  # the stretch, or else the travel in mm
    measured: Floats
    predicted: Floats
    reach: Floats  # half of the 95 % band; NaN where the method gives none

    @property
    def label(self) -> str:
        return "stretch" if self.axial else "travel (mm)"


def stretch_chart(run: Run) -> Chart:
    """Force against stretch, with what the model misses under it.

    Where no load cell has a grip opposite, or the run kept no grips, the forces are by snapshot.
    """
    snapshots = run.posterior.fields.snapshots
    loaded = {g.column: g for g in run.grips if all(g.column in s.measured for s in snapshots)}
    curves = [curve for grip in loaded.values() if (curve := _curve(run, grip))]
    if not curves:
        return force_chart(run)
    unit, factor = _force_unit(max(np.abs(curve.measured).max() for curve in curves))
    joined = _on_one_path(np.transpose([curve.strain for curve in curves]))

    def paint(figure: Figure) -> None:
        axes, key = panels(figure, len(curves), 0.9, strips=True), dict[str, Any]()
        for curve, ax, strip in zip(curves, axes[::2], axes[1::2], strict=True):
            key = _draw(ax, curve, joined, factor, 0.0)
            _draw(strip, curve, joined, factor, curve.predicted)
            if len(snapshots) < _DENSE:
                _number(ax, curve.amount, factor * curve.measured, [s.number for s in snapshots])
            heading(ax, _title(run, curve.column))
            ax.set(label=curve.column, ylabel=f"force ({unit})")
            ax.update_datalim([(curve.amount[0], 0)])
            ax.autoscale_view()
            ax.locator_params("y", min_n_ticks=4)
            strip.set(xlabel=curve.label, ylabel=f"residual ({unit})")
        legend(figure, key)
        warn(figure, run)

    def numbers() -> Rows:
        forces = [f"{name} (N)" for name in ("measured", "predicted", "2.5 %", "97.5 %")]
        rows: list[Any] = [["load cell", "snapshot", "stretch", "travel (mm)", *forces]]
        for c in curves:
            amounts = (c.amount, c.amount * np.nan)[:: 1 if c.axial else -1]
            columns = (
                *amounts,
                c.measured,
                c.predicted,
                c.predicted - c.reach,
                c.predicted + c.reach,
            )
            each = zip(snapshots, np.transpose(columns).tolist(), strict=True)
            rows += [[c.column, snapshot.number, *row] for snapshot, row in each]
        return rows

    def height(width: float) -> float:
        return 0.4 + 2.4 * -(-len(curves) // max(1, int(width / 1.7)))

    caption = (
        "The stretch is that of the fitted tissue between opposite grips, from the reference scan. "
        "Straight lines join snapshots that keep one ratio of strains; a number is the snapshot's. "
        "Underneath is the reading less the prediction. The band should hold 95 % of the readings: "
        "it allows for the load cell's noise, the mesh's error, and what the data leave open of "
        "the model."
    )
    return Chart("Force against stretch", paint, numbers, (7.5, height(7.5)), caption, height)


def _curve(run: Run, grip: Grip) -> _Curve | None:
    nodes, snapshots = run.mesh.nodes, run.posterior.fields.snapshots
    moved = np.array([snapshot.displacement for snapshot in snapshots])
    fitted = np.flatnonzero(np.isfinite(moved).all(axis=(0, 2)))
    resisting = [g for g in run.grips if np.linalg.norm(g.holds @ grip.direction) > _ALONG]
    others = [other for other in resisting if other is not grip]
    if not others or not len(fitted):
        return None
    tree = KDTree(nodes[fitted])

    def gauge(end: Grip) -> tuple[Floats, Floats]:
        """The middle and the motion of the nearest fitted tissue: a clamp's margin has none."""
        near = fitted[tree.query(nodes[end.nodes])[1]]
        return nodes[near].mean(axis=0), moved[:, near].mean(axis=1)

    def rank(arm: Floats) -> tuple[bool, float]:
        return bool(abs(unit_vectors(arm) @ grip.direction) > _ALONG), float(np.linalg.norm(arm))

    place, motion = gauge(grip)
    ends = map(gauge, others)
    arm, travel = max(((place - p, motion - m) for p, m in ends), key=lambda end: rank(end[0]))
    axial, length = rank(arm)
    amount = np.linalg.norm(arm + travel, axis=1) / length if axial else travel @ grip.direction
    strain = amount - 1 if axial else amount / np.ptp(nodes, axis=0).max()
    measured, predicted, deviation = (
        np.array([getattr(s, kind).get(grip.column, np.nan) for s in snapshots])
        for kind in ("measured", "predicted", "deviation")
    )
    return _Curve(grip.column, axial, strain, amount, measured, predicted, Z95 * deviation)


def _on_one_path(strains: Floats) -> Flags:
    """(S - 1,): which successive strains (S, axes) keep their ratio."""
    ratios = unit_vectors(strains)
    return np.abs(np.sum(ratios[1:] * ratios[:-1], axis=1)) > _SAME_RATIO


def _number(ax: Axes, x: Floats, y: Floats, numbers: list[int]) -> None:
    """Snapshots that lie on one another share a label."""
    places = np.transpose([x / (np.ptp(x) or 1), y / (np.abs(y).max() or 1)])
    groups = connected_components(cdist(places, places) < _CROWDED)[1]
    style: dict[str, Any] = {"fontsize": FONT - 2, "color": ink(ax.figure), "ha": "center"}  # type: ignore[arg-type]
    for group in np.unique(groups):
        near = groups == group
        text, top = ",".join(map(str, np.array(numbers)[near])), (x[near].mean(), y[near].max())
        ax.annotate(text, top, (0, 4), textcoords="offset points", **style).set_in_layout(False)


def _draw(ax: Axes, curve: _Curve, joined: Flags, factor: float, less: Any) -> dict[str, Any]:
    x, pen, reach = curve.amount, colour(0), factor * curve.reach
    measured, predicted = (factor * (force - less) for force in (curve.measured, curve.predicted))
    breaks = np.flatnonzero(~joined) + 1
    path, line, half = (np.insert(values, breaks, np.nan) for values in (x, predicted, reach))
    # Between few snapshots the law is far from straight, so the line is only a guide.
    dense = len(x) >= _DENSE
    size, dashes = (2, "-") if dense else (4, "_:")
    key: dict[str, Any] = {}
    dots: dict[str, Any] = {"color": ink(ax.figure), "mfc": "none", "mew": 0.7, "zorder": 3}  # type: ignore[arg-type]
    (key["measured"],) = ax.plot(x, measured, "o", markersize=size, **dots)
    (key["predicted"],) = ax.plot(path, line, dashes, color=pen, lw=1, markersize=1.5 * size)
    if np.isfinite(reach).any():
        shade: dict[str, Any] = {"color": pen, "alpha": 0.3}
        alone = ~(np.r_[joined, False] | np.r_[False, joined]) | (not dense)
        ends = (predicted - reach)[alone], (predicted + reach)[alone]
        ax.vlines(x[alone], *ends, linewidth=2 * size, **shade)
        if dense:
            ax.fill_between(path, line - half, line + half, linewidth=0, **shade)
        key["95 % band"] = Patch(linewidth=0, **shade)
    ax.margins(0.08, 0.12)
    return key
