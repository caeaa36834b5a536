import pytest

from tests.cuda.conftest import stand_in  # noqa: F401


@pytest.fixture(params=["cpu", "arrays", "cuda", pytest.param("gpu", marks=pytest.mark.gpu)])
def back_end(request):
    """The keywords for each back end. "cuda" runs the kernels on the host."""
    if request.param == "cuda":
        request.getfixturevalue("stand_in")
    on_gpu = request.param in ("cuda", "gpu")
    return {"device": "cuda" if on_gpu else "cpu", "compiled": request.param != "arrays"}
