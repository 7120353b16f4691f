import json
import warnings

import numpy as np

from napari_euclid._messages import InputError, Notice
from napari_euclid.cli import export, main
from napari_euclid.cli.printing import print_json, print_notices, print_table

NAME = "ü\x1b[2J\n<b>"


def test_a_name_does_not_steer_the_terminal(capsys):
    print_notices([Notice("code", NAME)])
    print_table([[NAME]])
    assert capsys.readouterr().out == "[code] ü\\x1b[2J <b>\nü\\x1b[2J <b>\n"


def test_json_is_strict(capsys):
    print_json({"score": np.inf, "values": np.array([1.0, np.nan])})
    assert json.loads(capsys.readouterr().out) == {"score": None, "values": [1.0, None]}


def test_a_warning_and_a_refusal_take_one_line_each(monkeypatch, capsys):
    def command(options):
        warnings.warn("Careful.", stacklevel=1)
        raise InputError("No\nrun.")

    monkeypatch.setattr(export, "_export", command)
    assert main(["export", "run", "--to", "febio", "--out", "card"]) == 2
    assert capsys.readouterr().err == "napari-euclid: warning: Careful.\nnapari-euclid: No run.\n"
