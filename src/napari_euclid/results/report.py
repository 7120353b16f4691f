"""A run's report: one HTML file that needs nothing beside it."""

import base64
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from napari_euclid.results.figures import run_charts
from napari_euclid.results.record import Run
from napari_euclid.results.storage import plain
from napari_euclid.results.tables import csv_text, not_identified, parameter_rows, status
from napari_euclid.study.file import study_text

CITATION = (
    "Rogier P. Krijnen, Akshay Joshi, Siddhant Kumar and Mathias Peirlinck, “Unsupervised "
    "full-field Bayesian inference of orthotropic hyperelasticity from a single biaxial test: a "
    "myocardial case study”."
)
_CAPTIONS = {
    "posterior": "Draws of each parameter. Those that the data do not identify are orange.",
    "pairs": "Draws of each pair below the diagonal, and their correlation above it. Where that "
    "is near 1 or -1, the data fix a combination of the two better than either.",
    "forces": "Each load cell's reading, and the force of the fitted model.",
    "invariants": "How far the test took each invariant, over all snapshots and by volume; "
    "densities are cut off at 20. Beyond these ranges the fitted law is an extrapolation.",
    "traces": "The variational fit, step by step. Both panels should end level.",
}
_ELEMENTS = {
    "tetra": "linear tetrahedra",
    "tetra10": "quadratic tetrahedra",
    "hexahedron": "eight-node bricks",
    "triangle": "linear plane-strain triangles",
    "triangle6": "quadratic plane-strain triangles",
}
_LONGEST_LIST = 24
_UNDER_INPUTS = ("assumptions", "left out")


def report_html(run: Run) -> str:
    figures = [
        {
            "name": name,
            "title": chart.title,
            "caption": _CAPTIONS[name],
            "width": round(100 * chart.size[0]),
            "picture": base64.b64encode(chart.picture(dpi=150)).decode(),
            # The pair plot's numbers are all the draws, which have a file of their own.
            "numbers": name != "pairs"
            and base64.b64encode(csv_text(chart.rows).encode("utf-8-sig", "replace")).decode(),
        }
        for name, chart in run_charts(run).items()
        if name != "traces" or run.posterior.history
    ]
    source = files(__package__).joinpath("report.html.jinja").read_text(encoding="utf-8")
    template = jinja2.Template(
        source, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return template.render(
        run=run,
        table=parameter_rows(run),
        lost=not_identified(run),
        figures=figures,
        checks=[row for row in _listed(run.checks) if row[0] not in _UNDER_INPUTS],
        diagnostics=list(_listed(plain(run.posterior.diagnostics))),
        methods=methods_paragraph(run),
        citation=CITATION,
        settings=study_text(run.study, run.folder or Path.cwd(), defaults=True),
    )


def methods_paragraph(run: Run) -> str:
    """What was done, in words for a paper."""
    settings, posterior = run.study.inference, run.posterior
    options = ", ".join(f"{key.replace('_', ' ')}: {v}" for key, v in run.law_options.items())
    count = len(posterior.fields.snapshots)
    method = {
        "residual": "The measured displacements were put on the nodes, and the likelihood was that "
        "of the remaining nodal forces and of the load-cell readings (weighted by "
        f"{settings.reaction_weight:g}), following Krijnen et al.",
        "noise-aware": "The equilibrium and load-cell equations are those of Krijnen et al. In a "
        "departure from that paper, the true displacements were treated as unknown and in "
        "equilibrium, and the measured displacements and forces as noisy observations.",
    }[run.method]
    sampler = {
        "svi": f"stochastic variational inference in NumPyro with a {settings.guide} guide",
        "nuts": "the No-U-Turn sampler in NumPyro",
        "least-squares": "a normal approximation at the least-squares optimum",
    }[settings.sampler]
    sentences = [
        f"The parameters of the {run.law} law{f' ({options})' if options else ''} were inferred "
        f"with napari-euclid {run.versions['napari-euclid']} from {count} loaded "
        f"state{'s' * (count != 1)}, on a mesh of {len(run.mesh.cells):,} "
        f"{_ELEMENTS[run.mesh.element.name]}.",
        method,
        f"The posterior came from {sampler} (seed {settings.seed}). We report medians and central "
        "95 % intervals.",
    ]
    if posterior.fields.preload is not None:
        sentences.insert(2, "The unloaded shape was recovered together with the parameters.")
    for kind in ("fixed", "not identified"):
        if names := [name for name, e in run.parameters.items() if status(e) == kind]:
            sentences.append(f"{', '.join(names)} {'were' if names[1:] else 'was'} {kind}.")
    for verb, sources in (("allow for", posterior.includes), ("leave out", posterior.omits)):
        if sources:
            sentences.append(f"The intervals {verb}: {'; '.join(s.rstrip('.') for s in sources)}.")
    if not run.converged:
        sentences.append("The fit did not converge.")
    return " ".join(sentences)


def _listed(figures: Mapping[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    """Nested JSON values as rows of a name and a text. A table of plain values takes one row."""
    for key, value in figures.items():
        name = f"{above}: {key}" if above else key.replace("_", " ")
        if isinstance(value, dict) and any(isinstance(v, dict | list) for v in value.values()):
            yield from _listed(value, name)
        else:
            yield name, _text(value)


def _text(value: Any, nested: bool = False) -> str:
    if isinstance(value, dict):
        value = [f"{key} = {_text(item, True)}" for key, item in value.items()]
    if isinstance(value, list):
        shown = [_text(item, True) for item in value[:_LONGEST_LIST]]
        text = ", ".join(shown + ["…"] * (len(value) > _LONGEST_LIST)) or "none"
        return f"({text})" if nested else text
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    return "unknown" if value is None else str(value)
