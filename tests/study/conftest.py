import functools
import os
import time
from pathlib import Path

import numpy as np
import pytest

from agents.study import Pool, evaluate


@pytest.fixture(scope="session")
def run():
    """`evaluate`, in this process."""
    return functools.partial(evaluate, pool=Pool(0), progress=False)


@pytest.fixture(scope="session")
def two_workers():
    with Pool(2) as pool:
        yield pool


@pytest.fixture(scope="session")
def child_environment():
    """Lets another process import the tests' drivers."""
    return os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}


@pytest.fixture(scope="session")
def write_ring():
    def write(path, radius=6):
        angles = np.linspace(0, 2 * np.pi, 80, endpoint=False)
        rows = [[radius * np.cos(angle), radius * np.sin(angle), 2, 2] for angle in angles]
        np.savetxt(path, rows, delimiter=",")
        return str(path)

    return write


@pytest.fixture(scope="session")
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, "waited two minutes"
            time.sleep(0.05)

    return wait
