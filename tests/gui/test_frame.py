"""What stands round the steps: the start page, help, reopening, and the way from a warning."""

import shutil
from dataclasses import replace

import pytest
from experiment.blocks import block_study
from gui.driving import press, rest, settle, wait_until
from gui.whole_way import assert_near_the_truth, choose, drop, fit, open_tab, turn_to
from qtpy.QtCore import QEvent, QObject, QUrl
from qtpy.QtWidgets import QApplication, QFileDialog, QPushButton
from results.made_up import made_up_run

from napari_euclid._messages import Notice, finish
from napari_euclid.gui.main_dock import BOUNDARIES, CHECKS, DATA, FIT, RESULTS
from napari_euclid.gui.roads import ROADS
from napari_euclid.gui.state.freshness import freshness_of
from napari_euclid.gui.state.reopening import relinks
from napari_euclid.gui.steps.setup.other_specimen import is_other_specimen
from napari_euclid.gui.widgets.forms import SettingsForm
from napari_euclid.gui.widgets.layout import OutOfSight
from napari_euclid.gui.widgets.manual import Manual, anchor, manual_folder
from napari_euclid.gui.widgets.style import is_accented
from napari_euclid.results.provenance import checksums
from napari_euclid.results.run import save_run
from napari_euclid.study.file import input_files, load_study, save_study
from napari_euclid.study.settings.study import Study


def accented(dock):
    rest(0.05)
    return [b.text() for b in dock.findChildren(QPushButton) if b.isVisible() and is_accented(b)]


def fitted_block(folder):
    folder.mkdir(parents=True)
    study = block_study(folder)
    return replace(made_up_run(folder.parent / "made"), study=study, inputs=checksums(study))


def test_a_study_comes_back_with_its_run_and_its_moved_files(dock, tmp_path, monkeypatch):
    session, run = dock.session, fitted_block(tmp_path / "data")
    save_study(run.study, path := tmp_path / "pig" / "study.toml")
    save_run(run, tmp_path / "pig" / "run")
    assert accented(dock) == ["Choose files…"]
    drop(dock, [path])
    wait_until(lambda: session.run is not None, 20)
    assert (session.run.folder, dock.start_page.isVisible()) == (tmp_path / "pig" / "run", False)

    settle(dock.viewer)
    dock._new()
    shutil.move(tmp_path / "data", tmp_path / "archive")
    press(dock.start_page, "pig / study.toml")
    assert "not found" in dock.moved.message.text()
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "archive"))
    press(dock, "Find the moved files…")
    wait_until(lambda: not dock.moved.missing, 20)
    assert {file.parent for file in input_files(session.study)} == {tmp_path / "archive"}
    wait_until(lambda: not freshness_of(dock.viewer).busy)
    assert not freshness_of(dock.viewer).stale(session.run), "the files are the same"

    settle(dock.viewer)
    other = shutil.copytree(tmp_path / "archive", tmp_path / "second")
    before = session.study
    drop(dock, [other])
    wait_until(lambda: "another specimen" in dock.step.message.text(), 20)
    assert session.study == before
    session.save(path)
    press(dock, "Start a new study with them")
    assert {file.parent for file in input_files(session.study)} == {other}
    assert (session.path, session.run) == (None, None)


def test_warnings_lead_to_their_controls_and_one_button_stands_out(dock, tmp_path):
    session, run = dock.session, fitted_block(tmp_path / "data")
    session.start(run.study)
    settle(dock.viewer)
    for index, button in ((DATA, "Next →"), (CHECKS, "Run the checks"), (FIT, "Fit")):
        turn_to(dock, index)
        assert accented(dock) == [button]
    warnings = (
        Notice("no-tare", "Set zero under [forces]."),
        Notice("narrow-guide", "It is narrow."),
    )
    session.add_run(replace(run, warnings=warnings))
    for title, index, key in (("Tare window", DATA, "zero"), ("Sampler", FIT, "sampler")):
        turn_to(dock, RESULTS)
        press(dock.step, f"Go to “{title}”")
        assert dock.step is dock.steps[index]
        wait_until(lambda key=key: any(e.widget.native.isVisible() for e in editors(dock, key)), 20)

    turn_to(dock, RESULTS)
    assert accented(dock) == ["Save run…"]
    table, page = dock.step.table, dock.pages.currentWidget()
    assert table.horizontalScrollBar().maximum() == 0
    page.verticalScrollBar().setValue(page.verticalScrollBar().maximum())
    wait_until(page.findChild(OutOfSight).isVisible, 5)
    page.findChild(OutOfSight).click()
    assert page.verticalScrollBar().value() < page.verticalScrollBar().maximum()
    for _ in warnings:
        press(dock.step.notices.bands[0], "Seen")
    assert (dock.step.status().state, session.run.warnings) == ("done", warnings)
    press(dock.step, "Show 2 warnings that you have seen")
    assert dock.step.status().state == "warning"

    press(dock, "Help")
    assert dock.window().findChild(Manual).text.textCursor().block().text() == "Results"
    manual = dock.window().findChild(Manual)
    manual.turn_to("method.md")
    wait_until(lambda: "Typesetting" not in manual.text.toPlainText(), 60)
    assert "\\mathbf" not in manual.text.toPlainText()
    equation = manual.text.document().resource(2, QUrl("equation-0"))  # 2 is an image
    assert equation.width() > 5 * equation.height() > 100
    for place in (*(step.manual for step in dock.steps), *(r.tutorial for r in ROADS.values())):
        name, _, heading = place.partition("#")
        lines = (manual_folder() / name).read_text(encoding="utf-8").splitlines()
        assert not heading or heading in [anchor(line) for line in lines if line[:1] == "#"], place


def test_ten_clicks_lead_from_tables_to_a_trusted_run(dock, sample):
    presses, true = Presses(), load_study(sample)
    QApplication.instance().installEventFilter(presses)
    drop(dock, input_files(true))
    dock.wait()
    if dock.step.status().state != "done":
        open_tab(dock.step, 1)
        press(dock, "Find the holds")
        dock.wait()
    turn_to(dock, BOUNDARIES)
    choose(dock.step.kind, "as rollers, on a base")  # by keys here, and two clicks for a user
    press(dock, "Propose four edges")
    run = fit(dock, meanwhile=lambda: QApplication.instance().removeEventFilter(presses))
    assert 1 + presses.count + 2 <= 10
    grips = [
        [(b.side, b.holds, b.load_cell) for b in study.boundary] for study in (run.study, true)
    ]
    assert grips[0] == grips[1]
    for ours, known in zip(run.study.snapshot, true.snapshot, strict=True):
        assert ours.displacement == known.displacement
        assert ours.window == pytest.approx(known.window, abs=3)
    assert_near_the_truth(run, sample.parent)


class Presses(QObject):
    count = 0

    def eventFilter(self, _, event):
        self.count += event.type() == QEvent.Type.MouseButtonPress
        return False


def editors(dock, key):
    forms = dock.step.findChildren(SettingsForm)
    return [e for form in forms for path, e in form.editors.items() if path.endswith(f".{key}")]


def test_of_files_with_one_name_the_likest_path_is_relinked(tmp_path):
    for name in ("1/u.csv", "2/u.csv", "a/f.csv", "b/f.csv"):
        (tmp_path / "new" / name).parent.mkdir(parents=True)
        (tmp_path / "new" / name).touch()
    snapshots = [{"displacement": tmp_path / "old" / k / "u.csv"} for k in "21"]
    study = Study().edited({"forces.file": tmp_path / "old" / "f.csv"}, snapshot=snapshots)
    assert finish(relinks(study, tmp_path / "new")) == {
        "snapshot.0.displacement": tmp_path / "new/2/u.csv",
        "snapshot.1.displacement": tmp_path / "new/1/u.csv",
    }


@pytest.mark.parametrize(
    ("log", "fields", "other"),
    [
        ("b/f", ["a/1", "b/1"], True),
        ("a/g", ["a/1", "a/2"], True),
        ("a/f", ["a/1", "b/1", "b/2"], True),
        ("a/f", ["a/1", "a/2", "a/3"], False),
        ("b/f", ["a/1"], False),
    ],
)
def test_more_files_of_one_specimen_are_not_asked_about(log, fields, other):
    def study(log, fields):
        return Study().edited({"forces.file": log}, snapshot=[{"displacement": f} for f in fields])

    assert is_other_specimen(study("a/f", ["a/1"]), study(log, fields)) == other
