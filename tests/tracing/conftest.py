import pytest

from racing_env.compiler.runtime.array import ArrayBackend
from racing_env.compiler.runtime.cpu import CpuBackend
from racing_env.compiler.runtime.cuda.backend import CudaBackend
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
