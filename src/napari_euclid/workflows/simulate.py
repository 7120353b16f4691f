"""Writing a virtual experiment as a study."""

from pathlib import Path

from napari_euclid._messages import Job
from napari_euclid.results.folder import claim_folder, drafted
from napari_euclid.virtual.files import STUDY, write_test
from napari_euclid.virtual.settings import Simulation
from napari_euclid.virtual.simulation import virtual_test


def simulate(settings: Simulation, out: str | Path, *, cache: Path | None = None) -> Job[Path]:
    """Fill a new or empty folder, whole or not at all; gives the path of its `study.toml`.

    Equilibria are kept in the folder `cache`, so that other noise needs no new solve.
    """
    out = claim_folder(out)
    test = yield from virtual_test(settings, cache)
    with drafted(out, last=STUDY) as draft:
        yield from write_test(test, draft, out)
    return out / STUDY
