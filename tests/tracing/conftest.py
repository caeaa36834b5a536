import pytest

from agents.backends.array import ArrayBackend
from agents.backends.cpu import CpuBackend
from agents.backends.cuda.backend import CudaBackend
from tests.cuda.conftest import stand_in  # noqa: F401
from tests.cuda.stand_in import StandIn

BACKENDS = {
    "arrays": ArrayBackend,
    "cpu": CpuBackend,
    "cuda": lambda: CudaBackend(StandIn()),
    "cuda arrays": lambda: ArrayBackend(StandIn()),
}


@pytest.fixture(scope="module", params=BACKENDS)
def make_backend(request):
    return BACKENDS[request.param]
