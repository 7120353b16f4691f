"""What a fit did, in words for a paper."""

import re
from collections.abc import Iterator
from functools import partial

from napari_euclid.experiment.displacements.scans import are_scans
from napari_euclid.results.record import Run
from napari_euclid.results.storage import plain
from napari_euclid.results.tables import (
    as_text,
    display_units,
    not_identified,
    weakly_identified,
    whose_parameters,
)

_ELEMENTS = {
    "tetra": "linear tetrahedra",
    "tetra10": "quadratic tetrahedra",
    "hexahedron": "eight-node bricks",
    "hexahedron20": "twenty-node bricks",
    "triangle": "linear plane-strain triangles",
    "triangle6": "quadratic plane-strain triangles",
}
_CORRELATED = "The images were registered by a global correlation on the specimen's mesh"
_OF_SCANS = {
    "residual": f"{_CORRELATED}.",
    "noise-aware": f"{_CORRELATED}; the grey-value equations, linearised there and summed over "
    "small bins, were the measurement.",
}


def methods_paragraph(run: Run) -> str:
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
    priors = "broad priors"
    if run.method == "residual":
        priors = "the paper's hierarchical priors" + " scaled to the test" * (
            settings.priors == "scaled"
        )
    sentences = [
        f"The parameters of the {run.law} law{f' ({options})' if options else ''} were inferred "
        f"with napari-euclid {run.versions['napari-euclid']} from {count} loaded "
        f"state{'s' * (count != 1)}, on a mesh of {len(run.mesh.cells):,} "
        f"{_ELEMENTS[run.mesh.element.name]}.",
        method,
        f"The posterior came from {sampler} (seed {settings.seed}), with {priors}. We report "
        "medians and central 95 % intervals.",
    ]
    if are_scans(run.study.snapshot):
        sentences.insert(1, _OF_SCANS[run.method])
    if posterior.fields.preload is not None:
        sentences.insert(2, "The unloaded shape was recovered together with the parameters.")
    if found := run.discovery:
        sentences.insert(
            1,
            f"That law was selected from the sums of {len(found.terms)} terms of the library of "
            f"Martonova et al. (2024), by its posterior probability ({found.chosen.probability:.2g}"
            f" among the {found.tried:,} that a stepwise search tried).",
        )
    if posterior.divergent is not None:
        sentences.append(_chains_sentence(run))
    if run.resampled_from:
        sentences.append(
            "The likelihood was that saved by an earlier fit of the same data, and was not "
            "linearised again for these priors and bounds."
        )
    sentences += [*_tissue_sentences(run), *_parameter_sentences(run)]
    for verb, sources in (("allow for", posterior.includes), ("leave out", posterior.omits)):
        if sources:
            sentences.append(f"The intervals {verb}: {'; '.join(s.rstrip('.') for s in sources)}.")
    if not run.converged:
        sentences.append("The fit did not converge.")
    elif not run.trusted:
        sentences += ["The software did not trust the result.", *run.doubts]
    return " ".join([*sentences, *_warning_sentences(run)])


def _warning_sentences(run: Run) -> Iterator[str]:
    """A warning opens with its finding; the advice that follows is not for a paper."""
    first = {n.code: n.message for n in reversed(run.warnings) if n.code != "not-identified"}
    for code, message in reversed(first.items()):
        finding = re.split(r"[;:.] (?=[A-Za-z])", message)[0].rstrip(".")
        yield f"The software warned: “{finding}” ({code})."


def _chains_sentence(run: Run) -> str:
    figures = {key: as_text(value) for key, value in plain(run.posterior.diagnostics).items()}
    return (
        "Its {chains} chains of {draws_per_chain} draws had a rank-normalised split R-hat of at "
        "most {r_hat}, effective sizes of at least {effective_draws} in the bulk and "
        "{effective_tail_draws} in the tails, and {divergences} divergences."
    ).format(**figures)


def _tissue_sentences(run: Run) -> Iterator[str]:
    fields = run.posterior.fields
    if fields.turn is not None:
        yield "A smooth turning of the given fibre frame was fitted together with the parameters."
    if fields.stiffness is not None:
        yield "A smooth field of factors on every stiffness but the bulk modulus was fitted too."
    for name, estimates in run.regions.items():
        if "stiffness" in estimates:
            yield f"In the region '{name}', one factor scaled every stiffness but the bulk modulus."
        else:
            yield f"The region '{name}' had its own {', '.join(estimates)}."
    if whose := whose_parameters(run):
        yield whose


def _parameter_sentences(run: Run) -> Iterator[str]:
    """What was assumed of single parameters, and which of them the data left open."""
    units = display_units(run)
    for name, estimate in run.parameters.items():
        unit, factor = units[name]
        given = run.study.parameter(name, stress=bool(unit))
        shown = partial(_quantity, unit=unit, factor=factor)
        if estimate.fixed:
            yield f"{name} was fixed at {shown(estimate.median)}."
            continue
        limits = (("above", given.low), ("below", given.high))
        if bounds := [f"{side} {shown(limit)}" for side, limit in limits if limit is not None]:
            yield f"{name} was kept {' and '.join(bounds)}."
        if given.prior:
            yield (
                f"{name} had a log-normal prior, with 95 % within a factor of "
                f"{given.prior.factor:g} of {shown(given.prior.median)}."
            )
    for names, how in ((weakly_identified(run), "only weakly"), (not_identified(run), "not")):
        if names:
            yield f"{', '.join(names)} {'were' if names[1:] else 'was'} {how} identified."


def _quantity(value: float, unit: str, factor: float) -> str:
    return f"{value * factor:.6g} {unit}".rstrip()
