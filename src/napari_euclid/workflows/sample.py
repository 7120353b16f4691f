"""The sample specimens: small simulated slabs, with all the files that a laboratory would hold."""

import hashlib
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

from platformdirs import user_cache_path

from napari_euclid._files import replacing
from napari_euclid._messages import Job
from napari_euclid.results.provenance import checksum
from napari_euclid.study.file import load_study, study_text
from napari_euclid.virtual.files import SIMULATED, STUDY
from napari_euclid.virtual.settings import Simulation
from napari_euclid.workflows.simulate import simulate

SAMPLE_ELEMENT_SIZE = 1.0  # mm, of the mesh that is fitted: coarser than the data's, and quick
SAMPLE = Simulation.checked(
    {
        "slab": {"size": (6, 6, 1), "hole": 0.7, "element_size": 0.55, "layers": 2},
        "protocol": {"grips": "clamps", "stretches": [(1.06, 1.06), (1.12, 1.12)]},
        "measurement": {
            "voxel_size": (0.06, 0.06, 0.045),
            "scans_only": True,
            "repeat": True,
            "force_log": True,
            "turn": 10,
            "tilt": 2,
            "drift": 0.02,
        },
        "imaging": {"speckle": 1.0, "contrast": 35, "blur": 0.5, "noise": 2},
        "noise": {"force": 1e-5},
    }
)
TABLES_SAMPLE = Simulation.checked(
    {
        "slab": {"cut": "rad-heli", "element_size": 1.25, "layers": 2},
        "protocol": {"load_cells": "two"},
        "measurement": {
            "grid": 0.25,
            "repeat": True,
            "force_log": True,
            "voxel_size": (0.1, 0.1, 0.0625),
        },
        "noise": {"displacement": 1e-3, "force": 1e-5},
    }
)
CAMERA_SAMPLE = Simulation.checked(
    {
        "slab": {"cut": "circ-long", "off_axis": 20, "element_size": 0.7, "layers": 2},
        "protocol": {
            "grips": "clamps",
            "load_cells": "two",
            "stretches": [(1.15, 1.15), (1.08, 1.16), (1.16, 1.08)],
        },
        "photographs": {"pixel_size": 0.02, "distance": 200, "cycles": 2, "frames": 12},
        "noise": {"force": 5e-5},
    }
)
_SEAL = ".digests"


def sample_study(folder: str | Path | None = None, settings: Simulation | None = None) -> Job[Path]:
    """The path of the sample's `study.toml`, in a new or empty folder or in the user's cache.

    A cached sample is used again, unless a file of it was changed; that one is left as it is.
    """
    settings = settings or SAMPLE
    if folder is not None:
        return (yield from _written(settings, folder))
    key = hashlib.sha256(f"{version('napari-euclid')}{settings!r}".encode()).hexdigest()
    cache, prefix = user_cache_path("napari-euclid"), f"sample-{key[:10]}-"
    for earlier in sorted(cache.glob(f"{prefix}*")):
        if _intact(earlier):
            return earlier / STUDY
    try:
        cache.mkdir(parents=True, exist_ok=True)
        fresh = Path(tempfile.mkdtemp(prefix=prefix, dir=cache))
    except OSError:  # a home that cannot be written to
        fresh = Path(tempfile.mkdtemp(prefix=prefix))
    try:
        study = yield from _written(settings, fresh)
    except BaseException:
        shutil.rmtree(fresh, ignore_errors=True)
        raise
    files = [path for path in fresh.rglob("*") if path.is_file()]
    lines = [f"{checksum(path)[1]} {path.relative_to(fresh).as_posix()}\n" for path in files]
    with replacing(fresh / _SEAL) as stream:
        stream.write("".join(lines).encode())
    return study


def _written(settings: Simulation, folder: str | Path) -> Job[Path]:
    path = yield from simulate(settings, folder)
    if settings.measurement.scans_only:
        study = load_study(path).edited({"mesh.element_size": SAMPLE_ELEMENT_SIZE})
        path.write_text(SIMULATED + study_text(study, path.parent), encoding="utf-8")
    return path


def _intact(folder: Path) -> bool:
    try:
        seals = [line.split() for line in (folder / _SEAL).read_text(encoding="utf-8").splitlines()]
        return bool(seals) and all(digest == checksum(folder / name)[1] for digest, name in seals)
    except (OSError, ValueError):
        return False
