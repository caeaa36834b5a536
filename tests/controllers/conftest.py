import pytest

from racing_env.compiler.ir.program import Program
from racing_env.compiler.runtime.cpu import CpuBackend
from racing_env.compiler.runtime.cuda.backend import CudaBackend
from racing_env.compiler.runtime.jit import Kernel
from tests.cuda.conftest import sound_stand_in  # noqa: F401


@pytest.fixture(params=["cpu", "arrays", "cuda", pytest.param("gpu", marks=pytest.mark.gpu)])
def back_end(request):
    """The keywords for each back end. "cuda" runs the kernels on the host."""
    if request.param == "cuda":
        request.getfixturevalue("sound_stand_in")
    on_gpu = request.param in ("cuda", "gpu")
    return {"device": "cuda" if on_gpu else "cpu", "compiled": request.param != "arrays"}


@pytest.fixture
def forbid_compiling(monkeypatch):
    """Return a function, after whose call any recording or compiling fails the test."""

    def fail(*arguments, **options):
        pytest.fail("something was compiled")

    def forbid():
        entries = [(Program, "__init__"), (Kernel, "__init__")]
        for owner, name in (*entries, (CpuBackend, "load"), (CudaBackend, "load")):
            monkeypatch.setattr(owner, name, fail)

    return forbid
