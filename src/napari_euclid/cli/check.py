"""`check`: the quality of a study's data, without fitting."""

import argparse
import json
import textwrap
from dataclasses import asdict
from pathlib import Path


def add_commands(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("check", help="check a study's data, without fitting")
    parser.add_argument("study", type=Path, help="the study file")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from napari_euclid.cli.printing import print_notices, with_progress
    from napari_euclid.study.file import load_study
    from napari_euclid.workflows.check import check_study

    quality = with_progress(check_study(load_study(options.study)))
    if options.json:
        warnings = [asdict(notice) for notice in quality.notices]
        print(json.dumps({**quality.figures, "warnings": warnings}, indent=2, allow_nan=False))
        return 0
    for sentence in quality.sentences:
        print(textwrap.fill(sentence, 100, subsequent_indent="    "))
    print("\nWarnings:" if quality.notices else "\nNo warnings.")
    print_notices(quality.notices)
    return 0
