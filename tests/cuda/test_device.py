"""The choice of a device, and what is said when there is none to be had."""

import subprocess
import sys
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

from agents import MPPI
from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.runtime.cuda import device
from tests.cuda.cases import cart


@pytest.fixture(autouse=True)
def _any_size_repays_a_gpu(monkeypatch):
    monkeypatch.setenv("RACING_GPU_THRESHOLD", "0")


def make(choice, problem=None, compiled=False):
    return MPPI(problem or cart(), num_samples=8, horizon=2, device=choice, compiled=compiled)


def failing_with(status):
    def count_devices():
        raise cupy.cuda.runtime.CUDARuntimeError(status)

    return count_devices


@pytest.mark.parametrize("compiled", [True, False])
def test_auto_takes_a_working_gpu_and_says_so(gpu, compiled):
    agent = make("auto", compiled=compiled)
    assert agent.device == "cuda"
    assert "device='cuda'" in repr(agent)


def test_cpu_leaves_the_gpu_alone(stand_in):
    assert make("cpu").device == "cpu"
    assert not stand_in.launches


def test_the_self_check_runs_every_kernel_once_a_process(stand_in):
    make("cuda")
    launched = list(stand_in.launches)
    assert set(launched) >= {"prepare", "draw", "weigh", "blend", "improve", "conclude"}
    assert any(name.startswith("roll_out") for name in launched)
    make("cuda")
    assert stand_in.launches == launched


@pytest.mark.parametrize(
    ("driver", "installed", "message"),
    [
        (None, True, r"no NVIDIA driver.*cuda13.*cuda12"),
        (11, True, "for CUDA 11"),
        (12, False, r'pip install .*"cupy-cuda12x'),
        (13, False, r'pip install .*"cupy-cuda13x'),
        (13, True, "sees no GPU"),
    ],
)
def test_without_a_gpu_auto_is_silent_and_cuda_says_what_to_install(
    stand_in, monkeypatch, driver, installed, message
):
    monkeypatch.setattr(device, "driver_version", lambda: driver)
    monkeypatch.setitem(sys.modules, "cupy", stand_in if installed else None)
    stand_in.cuda.runtime.getDeviceCount = failing_with(100)
    assert make("auto").device == "cpu"
    with pytest.raises(OSError, match=message):
        make("cuda")


@pytest.mark.parametrize(
    ("driver", "capability", "extra"),
    [
        (13, (6, 1), "cuda12"),
        (13, (7, 0), "cuda12"),
        (13, (7, 5), "cuda13"),
        (12, (8, 9), "cuda12"),
    ],
)
def test_the_advised_extra_can_compile_for_the_gpu(monkeypatch, driver, capability, extra):
    def get_attribute(reference, attribute, gpu):
        reference._obj.value = {75: capability[0], 76: capability[1]}[attribute]
        return 0

    calls = {"cuInit": lambda flags: 0, "cuDeviceGet": lambda reference, number: 0}
    library = SimpleNamespace(cuDeviceGetAttribute=get_attribute, **calls)
    monkeypatch.setattr(device, "_load_driver", lambda: library)
    monkeypatch.setattr(device, "driver_version", lambda: driver)
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(OSError, match=f"'{extra}' extra"):
        make("cuda")


def miscompute(stand_in):
    stand_in.edit = lambda code: code.replace("place += value", "place += 0.9f * value")


def outdate_driver(stand_in):
    stand_in.cuda.runtime.getDeviceCount = failing_with(35)


def lose_nvrtc(stand_in):
    def load(**_):
        raise RuntimeError("CuPy failed to load libnvrtc.so.13")

    stand_in.RawModule = load


@pytest.mark.parametrize(
    ("damage", "message"),
    [(miscompute, "failed its self-check"), (outdate_driver, "'cuda13'"), (lose_nvrtc, "libnvrtc")],
)
def test_a_broken_gpu_makes_auto_warn_and_cuda_fail(stand_in, damage, message):
    damage(stand_in)
    with pytest.warns(RuntimeWarning, match=f"planning on the CPU.*{message}") as caught:
        assert make("auto").device == "cpu"
    assert caught[0].filename == __file__
    with pytest.raises(OSError, match=message):
        make("cuda")


def test_a_model_that_holds_numpy_arrays_stays_on_the_cpu(gpu):
    weights = np.eye(3)
    problem = cart(dynamics=lambda x, u, w: np.tensordot(weights, np.stack(np.spacing(x)), 1))
    with pytest.warns(RuntimeWarning, match="does not take CuPy arrays"):
        assert make("auto", problem).device == "cpu"
    with pytest.raises(RecordingError, match="compiled=False"):
        make("auto", problem, compiled=True)


@pytest.mark.parametrize(("status", "expected"), [(0, 12), (34, None)])  # 34: a stub library
def test_the_drivers_version_is_read(monkeypatch, status, expected):
    def get_version(reference):
        reference._obj.value = 12080
        return status

    driver = SimpleNamespace(cuDriverGetVersion=get_version)
    monkeypatch.setattr(device, "_load_driver", lambda: driver)
    assert device.driver_version.__wrapped__() == expected


def test_cupy_is_imported_only_if_there_is_a_driver():
    script = """
import sys, agents
from racing_env.compiler.runtime.cuda.device import driver_version
agents.MPPI(agents.Problem(state_size=1, control_low=0, control_high=1,
    dynamics=lambda x, u, w: u, running_cost=lambda x, u: x[0]), compiled=False)
assert driver_version() or "cupy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
