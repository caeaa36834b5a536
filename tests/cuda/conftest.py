import sys

import pytest

from agents.backends.cuda import device
from tests.cuda.stand_in import StandIn


def pytest_generate_tests(metafunc):
    """A test that asks for `gpu` runs on the stand-in, and under `-m gpu` on a real device."""
    if "gpu" in metafunc.fixturenames:
        real = pytest.param("real", marks=pytest.mark.gpu)
        metafunc.parametrize("gpu", ["stand-in", real], indirect=True)


@pytest.fixture
def stand_in(monkeypatch):
    """Make the product find a driver, and import the stand-in as `cupy`."""
    module = StandIn()
    monkeypatch.setitem(sys.modules, "cupy", module)
    monkeypatch.setattr(device, "driver_version", lambda: 13)
    return module


@pytest.fixture
def gpu(request):
    return device.find_cupy() if request.param == "real" else request.getfixturevalue("stand_in")
