"""What goes on any solver's material card, in the units that were asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError
from napari_euclid.mechanics.laws.expansion import Summand
from napari_euclid.mechanics.laws.law import Law
from napari_euclid.mechanics.mesh import Mesh
from napari_euclid.results.cards.parts import WHOLE, Part, part_notes, parts_of
from napari_euclid.results.fitted_law import fitted_law
from napari_euclid.results.record import Run
from napari_euclid.results.tables import all_estimates, cautions, parameter_rows, verdict
from napari_euclid.results.tissue import Which
from napari_euclid.study.settings.study import Units


@dataclass(frozen=True)
class Card:
    law: Law
    materials: dict[str, tuple[Summand, ...]]  # by name
    parts: dict[str, Part]  # by the name of the material that each is given
    mesh: Mesh
    frames: Floats | None  # (E, 3, 3), with the rows f, s, n; None for an isotropic law
    heading: str
    notes: tuple[str, ...]  # the verdict first

    def comments(self, notes: Sequence[str]) -> list[str]:
        """The top of the card. A user's name cannot end a comment with a line break."""
        return [
            "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
            for text in (notes[0], self.heading, *notes[1:])
        ]


def make_card(run: Run, units: Units, draws: int = 0) -> Card:
    """Of the medians, or of so many draws, spread evenly over the saved ones."""
    law = fitted_law(run)
    saved = min(map(len, run.draws.values()), default=0)
    if not 0 <= draws <= saved:
        raise InputError(f"The run has {saved} draws, not {draws}; ask for 1 to {saved}.")
    if not (run.posterior.finite and all(e.finite for e in all_estimates(run).values())):
        raise InputError("The run has parameters that are not finite; fit again before exporting.")
    sets: dict[str, Which] = {f"draw_{k + 1}": k * saved // draws for k in range(draws)}
    parts, scale, materials = parts_of(run), units.mm**2 / units.newtons, {}
    for (label, which), part in product((sets or {"median": "median"}).items(), parts):
        values = dict(zip(law.names, part.parameters(run, law, which), strict=True))
        materials[label if part.name == WHOLE else f"{label}_{part.name}"] = tuple(
            replace(s, weight=s.weight * scale) for s in law.summands(values)
        )
    mesh = run.mesh
    what = f"{draws} posterior draws" if draws else "posterior medians"
    return Card(
        law,
        materials,
        dict(zip(materials, parts, strict=False)),
        replace(mesh, nodes=mesh.nodes / units.mm, thickness=mesh.thickness / units.mm),
        run.frames if law.needs_fibres else None,
        f"{run.law}, {what}, from napari-euclid. Lengths in {units.length}, forces in "
        f"{units.force}, stresses in {_stress_unit(units)}.",
        _notes(run, law, draws),
    )


def _notes(run: Run, law: Law, draws: int) -> tuple[str, ...]:
    fields = run.posterior.fields
    notes = [*dict.fromkeys([verdict(run), *cautions(run)]), *part_notes(run)]
    if turned := fields.turn is not None and law.needs_fibres:
        notes.append("The local axes are the fibres as the fit corrected them, not as given.")
    if draws and (turned or fields.stiffness is not None):
        notes.append("A fitted stiffness map or correction of the fibres is the same in all draws.")
    if fields.preload is not None:
        notes.append("The mesh and axes are those of the preloaded scan, not the unloaded shape.")
    for name, unit, median, low, high, *_ in parameter_rows(run)[1:]:
        notes.append(f"{name} = {median} {unit}".rstrip() + f" (95 %: {low} to {high})")
    return tuple(notes)


def _stress_unit(units: Units) -> str:
    pascals = f"{1e6 * units.newtons / units.mm**2:.0e}"
    named = {"1e+00": "Pa", "1e+03": "kPa", "1e+06": "MPa", "1e+09": "GPa"}
    return named.get(pascals, f"{units.force}/{units.length}^2")
