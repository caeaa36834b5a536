import gc
import os
import re
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest
from hypothesis import settings

from agents.cli import main
from racing_env.compiler.runtime.cpu import threads
from racing_env.compiler.runtime.cuda import device

os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
os.environ.setdefault("MPLBACKEND", "Agg")
# For the test workers, which already fill the cores. Waiting BLAS and torch threads would spin.
for library in ("OMP", "OPENBLAS", "MKL"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # Otherwise each full collection walks all that the tests have imported.
    gc.set_threshold(20_000)  # Recording a program makes many small objects that last.


@pytest.fixture(autouse=True)
def _no_gpu_unless_asked(request, monkeypatch):
    """Keep `device="auto"` on the CPU, whatever driver this machine has."""
    monkeypatch.delenv("RACING_GPU_THRESHOLD", raising=False)
    if not request.node.get_closest_marker("gpu"):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # for child processes
        monkeypatch.setattr(device, "_load_driver", lambda: None)
        device.driver_version.cache_clear()


@pytest.fixture
def one_thread(monkeypatch):
    """For long drives. With a test on every core, a planner's helpers only get in the way."""
    monkeypatch.setattr(threads, "max_threads", lambda: 1)


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's tracks and logs, which lies beside the checkout."""
    folder = Path(__file__).parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("needs the reference data in ../shared")
    return folder


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Run the snippets of a page of the docs in order, and return the variables that they leave."""

    def run(page):
        text = (Path(__file__).parents[1] / "docs" / f"{page}.md").read_text("utf-8")
        module = ModuleType("page")
        monkeypatch.setitem(sys.modules, "page", module)  # A dataclass looks for its module.
        monkeypatch.chdir(tmp_path)
        for snippet in re.findall(r"```py(?:thon)?\n(.*?)```", text, re.DOTALL):
            exec(snippet, vars(module))
        return module

    return run


@pytest.fixture
def racing(capsys):
    """Run the command line in this process, and return its `code`, `out` and `err`."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stopped.value.code, out=out, err=err)

    return run
