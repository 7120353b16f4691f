"""The Compare widget: which law predicts held-out snapshots best."""

from functools import partial
from typing import Any

from magicgui.widgets import CheckBox, PushButton

from napari_euclid._messages import Job, Progress
from napari_euclid.gui.docks.placing import Page
from napari_euclid.gui.widgets.tables import Table
from napari_euclid.gui.widgets.tasks import TaskPanel
from napari_euclid.gui.widgets.text import Message, Words
from napari_euclid.study.settings import Study


class CompareWidget(Page):
    title = "Compare laws"

    def __init__(self, napari_viewer: Any) -> None:
        from napari_euclid.mechanics.laws.register import law_names

        super().__init__(napari_viewer)
        self._study: Study | None = None  # that the table is of
        current = self.session.study.law
        self.laws = {name: CheckBox(text=name, value=name == current) for name in law_names()}
        self.button = PushButton(
            text="Compare", tooltip="Each law is fitted by the noise-aware method."
        )
        self.button.clicked.connect(self.start)
        self.task = TaskPanel()
        self.stale = Message()
        self.table = Table()
        self.verdict = Words()
        self.body.add(Words("Ranks laws by how well each predicts snapshots that it has not seen."))
        self.body.add(*self.laws.values(), self.button, self.task)
        self.body.add(self.stale, self.verdict, self.table)
        self.session.study_changed.connect(self._mark_stale)

    def start(self) -> None:
        laws = [name for name, box in self.laws.items() if box.value]
        if len(laws) < 2:
            self.task.fail("There is nothing to compare yet; tick two laws or more.")
            return
        study = self.session.study
        self.task.start(_compare(study, laws), partial(self._show, study))

    def _show(self, study: Study, comparison: Any) -> None:
        self._study = study
        # The standing comes second, since a narrow dock hides the last columns.
        self.table.display(
            [[law, standing, *figures] for law, *figures, standing in comparison.rows]
        )
        self.verdict.setText(comparison.verdict)
        self._mark_stale()

    def _mark_stale(self) -> None:
        # Taking up the best law does not outdate the ranking.
        law = {"law": self.session.study.law}
        stale = self._study is not None and self.session.is_stale(
            self._study.model_copy(update=law)
        )
        self.stale.warning("Stale: the study has changed since this comparison." * stale)


def _compare(study: Study, laws: list[str]) -> Job[Any]:
    yield Progress("loading the solver")
    from napari_euclid.workflows.compare import compare_laws

    return (yield from compare_laws(study, laws))
