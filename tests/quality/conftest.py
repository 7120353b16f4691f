import pytest

from napari_euclid._messages import finish
from napari_euclid.virtual.settings import Simulation
from napari_euclid.virtual.simulation import virtual_test


@pytest.fixture(scope="package")
def biaxial():
    """The paper's six stretches of a small simulated slab, measured on its nodes."""
    settings = {"slab": {"nodes": 400, "layers": 3}, "noise": {"displacement": 0.002}}
    return finish(virtual_test(Simulation.checked(settings)))
