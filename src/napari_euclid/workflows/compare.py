"""Which law? Several are fitted to one study, and ranked by how they predict held-out snapshots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from napari_euclid._arrays import Floats
from napari_euclid._messages import InputError, Job, Progress, Result, relabelled
from napari_euclid.inference.held_out import Prediction, held_out
from napari_euclid.inference.noise_aware import find_optimum, with_known_scale
from napari_euclid.inference.parameters import parameter_space
from napari_euclid.study.build import build_experiment
from napari_euclid.study.experiment import Experiment
from napari_euclid.study.law import study_law, with_law
from napari_euclid.study.settings import Study

# A law is level with the first if its squared misfit is larger by less than either of these.
_FEW_UNITS, _SMALL_SHARE = 6.0, 0.002
_LARGE_SHARE = 0.25  # and worse by this much, unless some snapshot clearly favours it


@dataclass(frozen=True)
class Rank:
    """One law. The errors are rms over held-out snapshots; they are None if its fit failed."""

    law: str
    score: float | None = None  # the mean squared error in units of the noise: about 1 at best
    displacement_error: float | None = None  # mm
    force_error: float | None = None  # N
    level: bool = False  # it is the first, or the data cannot tell it from the first
    parameters: Mapping[str, float] = field(default_factory=dict)  # stresses in MPa
    trouble: str = ""


@dataclass(frozen=True)
class Comparison:
    ranks: tuple[Rank, ...]  # the best first

    @property
    def verdict(self) -> str:
        first, *level = [rank.law for rank in self.ranks if rank.level]
        verdict = f"{first} predicts the held-out snapshots best."
        if level:
            verdict = f"The data cannot tell {', '.join(level)} from {first}: prefer the simplest."
        if troubled := [rank.law for rank in self.ranks if rank.trouble]:
            verdict += f" But {', '.join(troubled)} did not converge, and may be ranked too low."
        return verdict

    @property
    def rows(self) -> list[list[str]]:
        """A table of text, with its header."""
        rows = [["law", "score", "displacement error (mm)", "force error (N)", "standing"]]
        for place, rank in enumerate(self.ranks):
            figures = (rank.score, rank.displacement_error, rank.force_error)
            standing = "first" if place == 0 else "level with the first" if rank.level else "worse"
            standing = "failed" if rank.score is None else standing
            texts = ["" if figure is None else f"{figure:.4g}" for figure in figures]
            rows.append(
                [rank.law, *texts, standing + (f": {rank.trouble}" if rank.trouble else "")]
            )
        return rows


def compare_laws(study: Study, laws: Sequence[str]) -> Job[Comparison]:
    """By the noise-aware method. The study's parameter settings apply wherever the name recurs."""
    study = study.edited({"inference.method": "noise-aware"})
    studies = {name: with_law(study, name) for name in laws}
    if len(studies) < 2:
        raise InputError("A comparison needs two laws or more: name another.")
    # One experiment for all, so that they are judged on the same points.
    most = max(studies.values(), key=lambda each: study_law(each).needs_fibres)
    experiment = yield from build_experiment(most)
    return (yield from compare_on(experiment, studies))


def compare_on(experiment: Experiment, studies: Mapping[str, Study]) -> Job[Comparison]:
    if len(experiment.snapshots) < 3:
        raise InputError("Holding a snapshot out needs three or more: add snapshots to the study.")
    ranks, predictions = {}, {}
    for name, study in studies.items():
        space = with_known_scale(parameter_space(study_law(study), experiment, study), experiment)
        try:
            optimum = yield from _named(name, find_optimum(experiment, space, study.inference))
        except InputError as error:
            ranks[name] = Rank(name, trouble=str(error))
            continue
        predictions[name] = held_out(optimum.fit)
        fitted = dict(
            zip(space.law.names, map(float, space.theta(optimum.fit.values)), strict=True)
        )
        ranks[name] = Rank(name, parameters=fitted, trouble=optimum.trouble or "")
    if not predictions:
        raise InputError(next(iter(ranks.values())).trouble)
    ranks |= {rank.law: rank for rank in _scored(ranks, predictions)}
    return Comparison(
        tuple(sorted(ranks.values(), key=lambda rank: (rank.score is None, rank.score)))
    )


def _named(name: str, job: Job[Result]) -> Job[Result]:
    return relabelled(job, lambda now: Progress(f"{name}: {now.stage}", now.done, now.total))


def _scored(ranks: Mapping[str, Rank], predictions: Mapping[str, list[Prediction]]) -> list[Rank]:
    # One yardstick for all: the noise as the closest fit saw it.
    closest = min(
        predictions.values(), key=lambda each: sum(p.weights.deviation.mean() for p in each)
    )
    squares = {
        name: np.array([p.squares(own.weights) for p, own in zip(each, closest, strict=True)])
        for name, each in predictions.items()
    }
    best, count = min(squares.values(), key=np.sum), sum(p.misfit.size for p in closest)
    scored = []
    for name, each in predictions.items():
        kept = np.vstack(
            [p.misfit[~own.weights.outliers] for p, own in zip(each, closest, strict=True)]
        )
        forces = np.concatenate([p.force_misfit for p in each])
        scored.append(
            replace(
                ranks[name],
                score=float(squares[name].sum() / count),
                displacement_error=float(np.sqrt(np.mean(kept**2))),
                force_error=float(np.sqrt(np.mean(forces**2))) if forces.size else None,
                level=_is_level(squares[name] - best, count),
            )
        )
    return scored


def _is_level(excess: Floats, count: int) -> bool:
    if excess.sum() < max(_FEW_UNITS, _SMALL_SHARE * count):
        return True
    if excess.sum() > _LARGE_SHARE * count and excess.min() > -_FEW_UNITS:
        return False
    # A wrong law's excess grows steeply with the load; on this scale each snapshot has its say.
    evened = np.arcsinh(excess / _FEW_UNITS)
    return bool(evened.mean() < stats.t.ppf(0.95, len(evened) - 1) * stats.sem(evened))
