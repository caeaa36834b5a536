import functools
import sys

import pytest

from racing_env.compiler.runtime.cuda import device


def pytest_generate_tests(metafunc):
    """A test that asks for `gpu` runs on the stand-in, and under `-m gpu` on a real device."""
    if "gpu" in metafunc.fixturenames:
        real = pytest.param("real", marks=pytest.mark.gpu)
        metafunc.parametrize("gpu", ["stand-in", real], indirect=True)


def _new_stand_in():
    pytest.importorskip("cupy")
    from tests.cuda.stand_in import StandIn

    return StandIn()


def _install(module, monkeypatch):
    """Make the product find a driver, and import `module` as `cupy`."""
    monkeypatch.setitem(sys.modules, "cupy", module)
    monkeypatch.setattr(device, "driver_version", lambda: 13)
    return module


_shared_stand_in = functools.cache(_new_stand_in)


@pytest.fixture
def stand_in(monkeypatch):
    """A new one, which a test may damage."""
    return _install(_new_stand_in(), monkeypatch)


@pytest.fixture
def sound_stand_in(monkeypatch):
    """The same one for all tests that leave it as it is, so that it is self-checked only once."""
    return _install(_shared_stand_in(), monkeypatch)


@pytest.fixture
def gpu(request):
    is_real = request.param == "real"
    return device.find_cupy() if is_real else request.getfixturevalue("sound_stand_in")
