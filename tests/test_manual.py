"""The manual's examples, as they stand in it."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest

from napari_euclid import Study
from napari_euclid.cli import make_parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def test_the_python_examples_run_one_after_the_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(ROOT / "docs/commands.md", "python"):
        exec(block, names)
    assert names["run"].converged
    assert names["b"].median == pytest.approx(names["run"].truth["b"], rel=0.02)


def test_every_command_in_the_manual_is_understood():
    text = "".join(
        b for page in PAGES for kind in ("sh", "bash", "console") for b in blocks(page, kind)
    )
    lines = [
        line for line in text.replace("\\\n", " ").splitlines() if line.startswith("napari-euclid ")
    ]
    assert len(lines) > 10
    for line in lines:
        words = shlex.split(line, comments=True)[1:]
        if words and not words[0].endswith(".toml"):
            assert callable(make_parser()[0].parse_args(words).run), line


@pytest.mark.parametrize("page", ["study-file.md", "rig.md"])
def test_every_piece_of_a_study_file_is_valid(page, tmp_path):
    found = blocks(ROOT / "docs" / page, "toml")
    assert found
    for block in found:
        assert Study.checked(tomllib.loads(block), tmp_path) != Study()
