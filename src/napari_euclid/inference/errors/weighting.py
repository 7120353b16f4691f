"""Iteratively reweighted least squares, on one linearisation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from napari_euclid._arrays import Floats
from napari_euclid._messages import Job, Progress
from napari_euclid.inference.errors.richardson import Extrapolation, extrapolation
from napari_euclid.inference.errors.systematics import CORNERS, MESH
from napari_euclid.inference.forward.blocks import LinearBlock
from napari_euclid.inference.forward.fields import SmoothField
from napari_euclid.inference.least_squares.marginal import eliminated, likeliest
from napari_euclid.inference.least_squares.problem import Point, Problem
from napari_euclid.inference.noise.model import FittedNoise, NoiseEstimator

ROUNDS = 4
_STEADY = 0.5  # standard deviations: new weights that move the answer less have settled
_UNSURVEYED = 0.02  # of the peak force: the model's own error, until it has been measured
_MOST_NEIGHBOURS = 32  # over which the local size of the mesh's error is taken


@dataclass(frozen=True)
class Weighed:
    """A problem, with the noise model that weighs it."""

    estimator: NoiseEstimator
    noise: FittedNoise
    problem: Problem
    force_noise: Floats  # (snapshots, columns): the load cells', with the model's own error
    blocks: tuple[LinearBlock, ...] = ()  # fitted or not
    surveyed: bool = False
    mesh: Extrapolation | None = None
    reliance: tuple[Floats, ...] = ()  # on the mesh: a factor (M, dim) on each snapshot's weights

    @property
    def mesh_block(self) -> LinearBlock | None:
        return _mesh_block(self.problem.point)


def weigh(
    estimator: NoiseEstimator,
    point: Point,
    last: Weighed | None = None,
    blocks: tuple[LinearBlock, ...] = (),
    surveyed: bool = False,
    rounds: int = ROUNDS,
) -> Job[Weighed]:
    """Starts from the `last` noise model, which no `rounds` leave as it is."""
    workers = point.body.model.grid.workers
    reliance = last.reliance or _reliance(last, point) if last else ()

    def weighed(point: Point, noise: FittedNoise, force_noise: Floats) -> Weighed:
        with workers.in_charge():
            problem = _problem(estimator, point, noise, force_noise, reliance)
            for block in point.unknowns.fields:
                if rounds and isinstance(block, SmoothField):
                    problem = _sized(problem, block)
        problem, mesh = _extrapolated(problem)
        return Weighed(estimator, noise, problem, force_noise, blocks, surveyed, mesh, reliance)

    if last and not rounds:
        return weighed(point, last.noise, last.force_noise)
    noise = last.noise if last else estimator.first(point.misfits)
    fit = weighed(point, noise, _force_noise(estimator, blocks, surveyed, last))
    for _ in range(rounds):
        yield Progress("Estimating the noise")
        before = fit.problem
        with workers.in_charge():
            noise = estimator.estimate(before, fit.noise)
        fit = weighed(before.point, noise, _force_noise(estimator, blocks, surveyed, fit))
        count, deviation = len(point.body.y), np.sqrt(np.diag(fit.problem.covariance))
        moved = np.abs(fit.problem.dx - before.dx) - _STEADY * deviation
        # Far from the optimum, the next step will change the weights more than another round would.
        if (moved < np.abs(fit.problem.dx) / 4)[:count].all():
            break
    return fit


def birge_ratio(fit: Weighed, misfits: list[Floats]) -> float:
    """The rms misfit of the load cells, in their deviations; at least 1."""
    each = zip(fit.estimator.observations, misfits, fit.problem.schurs, strict=True)
    chi2 = [seen.readings(schur.weights * misfit**2) for seen, misfit, schur in each]
    return float(np.sqrt(max(1.0, np.sum(chi2) / max(np.size(chi2), 1))))


def against_noise(fit: Weighed, force_noise: Floats) -> Problem:
    """With the displacements weighed as if no misfit recurred in them."""
    own = fit.noise.design_effect / fit.noise.by_recurrence
    noise = replace(fit.noise, design_effect=own, by_recurrence=1.0)
    with fit.problem.point.body.model.grid.workers.in_charge():
        return _problem(fit.estimator, fit.problem.point, noise, force_noise, fit.reliance)


def _problem(
    estimator: NoiseEstimator,
    point: Point,
    noise: FittedNoise,
    force_noise: Floats,
    reliance: tuple[Floats, ...],
) -> Problem:
    shares = reliance or (np.ones(1),) * len(force_noise)
    each = zip(estimator.observations, noise.scatters, force_noise, shares, strict=True)
    weights = [
        seen.from_displacements(share * scatter.weights / noise.design_effect)
        + seen.from_readings(deviation**-2.0)
        + seen.only(seen.travels, seen.travels.noise**-2.0)
        for seen, scatter, deviation, share in each
    ]
    widest = point.body.model.grid.basis.widest(*estimator.whole_specimen)
    return Problem(point, weights, widest, noise.by_recurrence)


def _reliance(last: Weighed, point: Point) -> tuple[Floats, ...]:
    """On a face, points count less where the mesh's error is larger than it usually is.

    What lies beneath a face is inferred from fine detail, which that error mimics. It does not
    average out over the points of one element, so it counts as many times as there are.
    """
    experiment, sites, block = last.estimator.experiment, last.estimator.sites, _mesh_block(point)
    if experiment.face is None or block is None:
        return ()
    alike, shares = max(np.pi * (experiment.mesh.element_size / sites.spacing) ** 2, 1.0), []
    for seen, scatter, schur, effect in zip(
        last.estimator.observations, last.noise.scatters, last.problem.schurs, block.effects,
        strict=True,
    ):  # fmt: skip
        errors = seen.displacements(schur.left_over(effect)[:, 0]) / scatter.deviation
        places, count = seen.points.places, min(round(alike), _MOST_NEIGHBOURS, len(errors))
        near = KDTree(places).query(places, range(1, count + 1))[1]
        variance = 1 + alike * np.mean(errors[near] ** 2, axis=1)
        shares.append(np.minimum(1, np.median(variance, axis=0) / variance))
    return tuple(shares)


def _mesh_block(point: Point) -> LinearBlock | None:
    return next((block for block in point.unknowns.linear if block.name == MESH), None)


def _sized(problem: Problem, field: SmoothField) -> Problem:
    """With the field's size and length at their greatest marginal likelihood."""
    unknowns, x = problem.point.unknowns, problem.point.x
    span, precision = unknowns.span(field), unknowns.precision
    precision[span] = 0
    score = problem.scores.sum(axis=0) + precision * (unknowns.centre - x)
    A, b = eliminated(problem.A + np.diag(precision), score, np.r_[span])
    choice = likeliest(A, b + A @ x[span], field.variances, field.usual)
    return problem.with_prior(field, field.sized(choice.size, choice.prior))


def _extrapolated(problem: Problem) -> tuple[Problem, Extrapolation | None]:
    point, unknowns = problem.point, problem.point.unknowns
    if (block := _mesh_block(point)) is None:
        return problem, None
    k, precision = unknowns.span(block).start, unknowns.precision
    precision[k] = 0
    score = problem.scores.sum(axis=0) + precision * (unknowns.centre - point.x)
    experiment = point.body.model.experiment
    found = extrapolation(problem.A + np.diag(precision), score, k, point.x[k], experiment)
    return problem.with_prior(block, replace(block, centre=np.array([found.factor]))), found


def _force_noise(
    estimator: NoiseEstimator,
    blocks: tuple[LinearBlock, ...],
    surveyed: bool,
    last: Weighed | None,
) -> Floats:
    observations = estimator.observations
    variances = np.array([seen.cells.noise for seen in observations]) ** 2
    if not surveyed:
        peak = np.abs([seen.cells.values for seen in observations]).max(initial=0)
        # Forces that disagree with the displacements give way for now, so that the diagnosis sees
        # the disagreement whole.
        missed: list[Floats] = [np.zeros(1)]
        if last and peak:
            after = last.problem.misfits_after(last.problem.dx)
            missed = [seen.readings(rows) for seen, rows in zip(observations, after, strict=True)]
        rms = np.sqrt(np.mean(np.square(missed)))
        return np.sqrt(variances + max(_UNSURVEYED * peak, rms) ** 2)
    mesh = last.mesh if last else None
    shares = {MESH: (mesh or Extrapolation()).remainder(), CORNERS: 1.0}
    for block in blocks:
        effects = [seen.readings(e) for seen, e in zip(observations, block.effects, strict=True)]
        variances += shares.get(block.name, 0.0) ** 2 * np.sum(np.square(effects), axis=-1)
    return np.sqrt(variances)
