"""`check`: the quality of a study's data, without fitting."""

import argparse
from dataclasses import asdict
from pathlib import Path

from napari_euclid.cli.printing import print_json, print_notices, print_sentences, with_progress


def add_commands(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser("check", help="check a study's data, without fitting")
    parser.add_argument("study", type=Path, help="the study file")
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.set_defaults(run=_run)


def _run(options: argparse.Namespace) -> int:
    from napari_euclid.study.file import load_study
    from napari_euclid.workflows.check import check_study

    quality = with_progress(check_study(load_study(options.study)))
    if options.json:
        warnings = [asdict(notice) for notice in quality.notices]
        print_json({**quality.figures, "warnings": warnings})
        return 0
    print_sentences(quality.sentences)
    print("\nWarnings:" if quality.notices else "\nNo warnings.")
    print_notices(quality.notices)
    return 0
