"""Progress bars and warnings on a terminal."""

import sys
import textwrap
from collections.abc import Iterable, Sequence

from tqdm import tqdm

from napari_euclid._messages import Job, Notice, Progress, Result, finish


def with_progress(job: Job[Result]) -> Result:
    """Run a job, with a bar for each stage; off a terminal, with a line for each."""
    bar: tqdm | None = None
    stage, seen = None, set()

    def show(progress: Progress) -> None:
        nonlocal bar, stage
        if not sys.stderr.isatty():
            if progress.stage not in seen:
                print(f"{progress.stage} ...", file=sys.stderr, flush=True)
            seen.add(progress.stage)
            return
        if bar is None or progress.stage != stage:
            if bar is not None:
                bar.close()
            bar, stage = tqdm(desc=progress.stage, leave=False), progress.stage
        bar.total = progress.total or None
        bar.update(progress.done - bar.n)

    try:
        return finish(job, show)
    finally:
        if bar is not None:
            bar.close()


def print_notices(notices: Iterable[Notice]) -> None:
    for notice in notices:
        print(textwrap.fill(f"[{notice.code}] {notice.message}", 100, subsequent_indent="    "))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        )
