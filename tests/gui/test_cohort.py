import shutil
from pathlib import Path

from gui.driving import LEFT, press, wait_until
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog, QLineEdit, QTableWidgetSelectionRange

from napari_euclid.gui.docks.cohort import CohortDock
from napari_euclid.gui.docks.placing import open_dock
from napari_euclid.study.cohort import load_cohort

SAVED = Path(__file__).parents[1] / "results" / "with_evidence"


def test_a_folder_is_listed_labelled_pooled_and_opened(viewer, session, tmp_path, monkeypatch):
    for name in ("pig 10", "pig 9"):
        shutil.copytree(SAVED, tmp_path / "lab" / name)
    (tmp_path / "lab" / "unread").mkdir()
    (rig := tmp_path / "rig.toml").write_text('law = "demiray"\nforces.file = "forces.csv"')
    path = tmp_path / "cohort.toml"
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "lab"))
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(rig), ""))
    dock = open_dock(viewer, CohortDock)
    table = dock.table

    def done(text):
        press(dock, text)
        wait_until(lambda: not dock.task.busy, 600)
        assert (dock.task.runner.error, dock.message.text()) == ("", "")

    def click(row, column):
        QTest.mouseClick(
            table.viewport(), LEFT, pos=table.visualItemRect(table.item(row, column)).center()
        )

    done("Add folder…")
    assert [(row[0], row[6]) for row in table.rows[1:]] == [
        ("pig 9", "trusted"),
        ("pig 10", "trusted"),
        ("unread", "failed"),
    ]
    done("Template…")
    assert table.rows[3][6] == "not fitted"
    for first, last, group in ((0, 2, "<b>sham"), (1, 1, "scar")):
        click(first, 1)
        table.setRangeSelected(QTableWidgetSelectionRange(first, 1, last, 1), True)
        QTest.keyClick(table, Qt.Key.Key_F2)
        editor = next(box for box in table.findChildren(QLineEdit) if box.isVisible())
        editor.setText(group)
        QTest.keyClick(editor, Qt.Key.Key_Return)
        wait_until(lambda: dock.cohort.specimen[last].group == group)  # noqa: B023
    assert [m.group for m in load_cohort(path).specimen] == ["<b>sham", "scar", "<b>sham"]

    dock.form.editors["one_law"].widget.value = True
    done("Fit and pool")
    assert dock.numbers[1].rows[0] == ["Parameter", "scar / <b>sham"]
    assert "The same measurements count more than once" in dock.verdict.text()
    assert (tmp_path / "cohort-results" / "cohort.xlsx").is_file()

    dock.tabs.setCurrentIndex(0)
    click(2, 0)
    assert session.study.forces.file == tmp_path / "lab" / "unread" / "forces.csv"
    assert session.path == tmp_path / "lab" / "unread" / "study.toml"
    click(0, 0)
    wait_until(lambda: session.run is not None, 20)
    assert session.run.folder == tmp_path / "lab" / "pig 9"
    assert dock.message.text() == ""

    table.item(0, 7).setCheckState(Qt.CheckState.Unchecked)
    wait_until(lambda: dock.pooled is None)
    assert load_cohort(path).specimen[0].include is False
