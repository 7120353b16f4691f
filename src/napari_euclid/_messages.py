"""What the product tells its user: refusals, warnings and progress."""

from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import TypeVar

Result = TypeVar("Result")


class InputError(ValueError):
    """The input was refused. The message is one sentence with the cause and the cure."""


@dataclass(frozen=True)
class Notice:
    """A warning that travels with a check or a run."""

    code: str
    message: str
    snapshot: int | None = None  # position in Experiment.snapshots
    place: tuple[float, float, float] | None = None  # x, y, z in mm


@dataclass(frozen=True)
class Progress:
    """One moment of a long job. The job can be stopped at each of these."""

    stage: str
    done: int = 0
    total: int = 0  # 0 when it is not known
    elbo: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)


Job = Generator[Progress, None, Result]


def finish(job: Job[Result], report: Callable[[Progress], object] | None = None) -> Result:
    """Run a job to its end, handing each progress record to `report`."""
    while True:
        try:
            progress = next(job)
        except StopIteration as end:
            return end.value
        if report is not None:
            report(progress)


def relabelled(job: Job[Result], change: Callable[[Progress], Progress]) -> Job[Result]:
    """A job as one part of a larger one, which tells its progress in its own words."""
    with closing(job):
        while True:
            try:
                progress = next(job)
            except StopIteration as end:
                return end.value
            yield change(progress)
