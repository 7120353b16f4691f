"""What a reopened study has to find again: its run, and the files that were moved."""

import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

from napari_euclid._messages import InputError, Job, Progress
from napari_euclid.gui.state.session import essence, measured_files
from napari_euclid.results.record import Run
from napari_euclid.results.run import is_run, load_run
from napari_euclid.study.declaration import settings_by_key
from napari_euclid.study.file import input_files, load_study
from napari_euclid.study.settings.study import Study

_DEEPEST = 4  # folders below the chosen one


def opening_run(path: Path) -> Job[Run]:
    """With the surface that its maps need, which is too slow for the window to find."""
    yield Progress("opening the run")
    run = load_run(path)
    _ = run.mesh.surface
    return run


def saved_run(study: Study, path: Path, elsewhere: Iterable[Path]) -> Job[Run | None]:
    """Of the runs near the study's file or `elsewhere`, the latest of this very study.

    Failing that, the latest of its measurements under other settings.
    """
    near = (found.parent for depth in ("*", "*/*") for found in _summaries(path.parent, depth))
    ranked = []
    for folder in dict.fromkeys(filter(is_run, (*near, *elsewhere))):
        yield Progress("looking for the study's run")
        with suppress(InputError, OSError):
            fitted = load_study(folder)
            same = essence(fitted) == essence(study)
            if same or measured_files(fitted) & measured_files(study):
                ranked.append((same, (folder / "summary.json").stat().st_mtime, folder))
    for *_, folder in sorted(ranked, reverse=True):
        with suppress(InputError):
            return (yield from opening_run(folder))
    return None


def _summaries(folder: Path, depth: str) -> Iterable[Path]:
    return folder.glob(f"{depth}/summary.json")


def missing_files(study: Study) -> list[Path]:
    return [path for path in input_files(study) if not os.path.exists(path)]  # noqa: PTH110


def relinks(study: Study, folder: Path) -> Job[dict[str, Path]]:
    """By setting, where in `folder` each missing file now is.

    Of files with its name, that is the one whose path ends most like the old; a tie is no answer.
    """
    missing = missing_files(study)
    namesakes: dict[str, list[Path]] = {path.name: [] for path in missing}
    for parent, folders, files in os.walk(folder):
        yield Progress("looking for the files")
        for name in namesakes.keys() & {*folders, *files}:
            namesakes[name].append(Path(parent, name))
        if len(Path(parent).relative_to(folder).parts) >= _DEEPEST:
            folders.clear()
    moved = {}
    for old in missing:
        alike = {new: _shared_ending(old, new) for new in namesakes[old.name]}
        best = [new for new in alike if alike[new] == max(alike.values())]
        if len(best) == 1:
            moved[old] = best[0]
    return {k: moved[v] for k, v in settings_by_key(study) if isinstance(v, Path) and v in moved}


def _shared_ending(one: Path, other: Path) -> int:
    pairs = zip(reversed(one.parts), reversed(other.parts), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
