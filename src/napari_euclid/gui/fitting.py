"""The fit that a viewer is running. It belongs to the session, so closing a dock loses nothing."""

import math
from typing import TYPE_CHECKING, Any

from napari_euclid._messages import Job, Progress
from napari_euclid.gui.session import Session, main_window, per_viewer, session_of
from napari_euclid.gui.tasks import Runner
from napari_euclid.study.settings import Study

if TYPE_CHECKING:
    from napari_euclid.results.run import Run


@per_viewer
def fitter_of(viewer: Any) -> "Fitter":
    fitter = Fitter(session_of(viewer))
    if (window := main_window(viewer)) is not None:
        fitter.stop_with(window)
    return fitter


class Fitter(Runner):
    """`history` holds the traces of the latest stage that has any, as `trace_chart` takes them."""

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._session = session
        self.history: dict[str, list[float]] = {}
        self._stage = ""
        self.progressed.connect(self._record)

    def fit(self) -> None:
        self.history, self._stage = {}, ""
        self.start(_fit(self._session.study), self._session.add_run)

    def _record(self, progress: Progress) -> None:
        if not progress.parameters and progress.elbo is None:
            return
        elbo = math.nan if progress.elbo is None else progress.elbo
        moment = {"step": progress.done, "elbo": elbo, **progress.parameters}
        anew = progress.stage != self._stage or moment.keys() != self.history.keys()
        if anew or progress.done < self.history["step"][-1]:
            self._stage, self.history = progress.stage, {name: [] for name in moment}
        for name, value in moment.items():
            self.history[name].append(value)


def _fit(study: Study) -> Job["Run"]:
    yield Progress("loading the solver")
    from napari_euclid.workflows.fit import fit_study

    return (yield from fit_study(study))
