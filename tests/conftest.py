import gc
import os
from pathlib import Path
from uuid import uuid4

import pytest
from filelock import FileLock
from hypothesis import settings

SHARED = Path(__file__).resolve().parents[2] / "shared"
# The folders and files of --quick. All others go first, so that no worker is left with a long one.
QUICK = (
    "readers/",
    "study/",
    "mechanics/",
    "experiment/",
    "inference/test_noise_aware",
    "inference/test_sensitivities",
    "results/test_figures",
    "results/test_run",
    "test_package",
)
MESHING = ("experiment/test_kept_mesh", "experiment/test_made_mesh")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="only the tests that are over soon")


def pytest_configure(config):
    """Workers, commands and later runs share what JAX compiles. A size limit makes it lock."""
    if cache := getattr(config, "cache", None):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache.mkdir("jax")))
        os.environ.setdefault("JAX_COMPILATION_CACHE_MAX_SIZE", str(2**30))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


def is_quick(item):
    name = item.nodeid.removeprefix("tests/")
    return name.startswith(QUICK) and not name.startswith(MESHING)


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.shared)
    if config.getoption("quick"):
        config.hook.pytest_deselected(items=[item for item in items if not is_quick(item)])
        items[:] = filter(is_quick, items)
    items.sort(key=lambda item: (is_quick(item), not item.nodeid.startswith("tests/gui/")))


@pytest.fixture(scope="module", autouse=True)
def short_collections():
    """napari collects garbage with every layer and window, and would visit all of JAX each time."""
    gc.enable()  # a window's last worker may have ended after its event loop
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def unrendered_reports(request, monkeypatch):
    """A report's figures are drawn for every run, but become pixels only where that is tested."""
    from matplotlib.figure import Figure

    from napari_euclid.results import page

    if request.path.parent.name != "results":
        monkeypatch.setattr(page, "_picture", lambda chart: chart.draw(Figure(chart.size)) or "")


@pytest.fixture(scope="session")
def shared():
    """The folder of specimens and format samples, which is not part of the project."""
    if not (SHARED / "specimens").is_dir():
        pytest.skip("the folder 'shared' is not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def sample(tmp_path_factory):
    """The path of the tables' sample study. Tests share its folder, and must not change it."""
    from napari_euclid._messages import finish
    from napari_euclid.workflows.sample import TABLES_SAMPLE, sample_study

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "sample"
    with FileLock(folder.with_suffix(".lock")):
        if folder.exists():
            return folder / "study.toml"
        return finish(sample_study(folder, TABLES_SAMPLE))


@pytest.fixture(autouse=True)
def checkpoints(tmp_path_factory, monkeypatch):
    """A fit that one test stops is not resumed by another."""
    from napari_euclid.workflows import checkpoint

    folder = tmp_path_factory.getbasetemp() / f"checkpoints-{uuid4().hex}"
    monkeypatch.setattr(checkpoint, "checkpoints", lambda: folder)
    return folder
