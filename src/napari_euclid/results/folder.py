"""Filling a folder whole or not at all, and never over something else."""

import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from napari_euclid._files import replacing
from napari_euclid._messages import InputError

_DRAFT = ".euclid-draft-"
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def claim_folder(out: str | Path) -> Path:
    """The absolute path of a folder that can take a run: new or empty. Nothing is created."""
    out = Path(out).expanduser().absolute()
    with _explained(out):
        if _occupied(out):
            raise _taken(out)
        nearest = next(path for path in (out, *out.parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    return out


def free_folder(out: str | Path) -> Path:
    """`out` if it is free, or else the first of out-2, out-3, ... that is."""
    out = Path(out).expanduser().absolute()
    names = (out if n == 1 else out.with_name(f"{out.name}-{n}") for n in count(1))
    with _explained(out):
        return claim_folder(next(name for name in names if not _occupied(name)))


@contextmanager
def drafted(out: Path, last: str) -> Iterator[Path]:
    """A folder to write in, which becomes `out`. The file named `last` marks it as whole."""
    # A folder that exists is filled, not replaced: it may be a mount, or where a shell stands.
    inside = claim_folder(out).is_dir()
    draft = (out if inside else out.parent) / f"{_DRAFT}{uuid.uuid4().hex}"
    with _explained(out):
        try:
            draft.mkdir(parents=True)
            yield draft
            if _occupied(out):
                raise _taken(out)
            if inside:
                _move_up(draft, last)
            else:
                draft.rename(out)
        finally:
            shutil.rmtree(draft, ignore_errors=True)


def _move_up(draft: Path, last: str) -> None:
    paths = sorted(draft.iterdir(), key=lambda path: (path.name == last, path.is_dir(), path.name))
    (draft.parent / paths[0].name).touch(exist_ok=False)  # of two runs at once, one fails here
    moved = []
    try:
        for path in paths:
            moved.append(path)
            path.replace(draft.parent / path.name)
    except BaseException:
        for path in moved:
            if (there := draft.parent / path.name).exists():
                there.replace(path)
        raise


def _occupied(out: Path) -> bool:
    if not out.is_dir():
        return out.exists() or out.is_symlink()
    return any(p.name not in _LITTER and not p.name.startswith(_DRAFT) for p in out.iterdir())


def _taken(out: Path) -> InputError:
    what = "is not empty" if out.is_dir() else "is a file"
    return InputError(f"{out} {what}, and nothing is replaced; choose a new or empty folder.")


@contextmanager
def _explained(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write to {out} ({reason}); choose another place.") from None


def write_whole(path: Path, content: bytes) -> None:
    """Write or replace one file, which is never left half written."""
    with _explained(path), replacing(path) as stream:
        stream.write(content)
