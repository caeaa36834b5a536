"""`racing gpu`."""

import math
import re

import pytest

from agents import make_agent
from agents.planning import self_check
from agents.study import gpu as report
from racing_env.compiler.runtime.cuda import device, nvrtc
from tests.cuda.cases import compile_once, race

pytestmark = pytest.mark.long


def test_it_checks_and_times_a_gpu(gpu, racing, monkeypatch):
    monkeypatch.setattr(nvrtc, "compile_for", compile_once)
    monkeypatch.setattr(report, "SAMPLE_COUNTS", (8, 16))
    result = racing("gpu", "--samples", 40, "--steps", 1)
    assert result.code == 0
    assert re.search(
        r"\| 160 .*\n\| 320 (.|\n)*export RACING_GPU_THRESHOLD=(\d+|inf)\n", result.out
    )
    for variant in report.VARIANTS:
        assert re.search(rf"\| {variant} +\| pass +\| [\d.]+% .*( +\| [\d.]+){{3}}", result.out)
    assert "roll_out_special" in result.out


def test_wrong_costs_fail_it(stand_in, racing, monkeypatch):
    monkeypatch.setattr(report, "VARIANTS", {"mppi": report.VARIANTS["mppi"]})
    self_check.insist(stand_in)
    stand_in.edit = lambda code: re.sub(r"(costs\[[^;]*\] = )", r"\g<1>1.1f * ", code)
    result = racing("gpu", "--samples", 40, "--steps", 1)
    assert result.code == 1
    assert "FAIL" in result.out
    assert "export" not in result.out


def test_what_it_measures_can_be_applied(sound_stand_in, racing, monkeypatch):
    def clock(step, _):
        """The GPU takes 0.1 ms and 1 ns for each simulated step, and the CPU 21 ns for each."""
        agent = step.func.__self__
        size = agent.num_samples * agent.horizon
        return 0.1 + 1e-6 * size if agent.device == "cuda" else 21e-6 * size

    monkeypatch.setattr(report, "VARIANTS", {"mppi": report.VARIANTS["mppi"]})
    monkeypatch.setattr(report, "usage", lambda *_: {"roll_out": (1, 0, 0)})
    monkeypatch.setattr(report, "_milliseconds", clock)
    out = racing("gpu", "--samples", 40).out
    assert "| 20,480 " in out
    assert "| 40,960 " not in out  # The GPU has won three times.
    name, value = out.split("export ")[1].strip().split("=")
    assert value == "5000"
    monkeypatch.setenv(name, value)
    devices = [make_agent("mppi", race()[0], num_samples=count).device for count in (249, 250)]
    assert devices == ["cpu", "cuda"]


@pytest.mark.parametrize(
    ("gpu_ms", "expected"),
    [([1, 1, 1], 10), ([3, 3, 3], math.inf), ([1, 1, 3], math.inf), ([1, 5, 1], 35)],
    ids=["always faster", "never", "not at the end", "once by chance"],
)
def test_the_gpu_must_stay_the_faster(gpu_ms, expected):
    timings = [report.Timing(*row, 2) for row in zip((10, 20, 40), gpu_ms, strict=True)]
    assert report.break_even(timings) == expected


def test_without_a_gpu_it_says_so_and_can_still_compile(racing, monkeypatch):
    monkeypatch.setattr(device, "driver_version", lambda: None)
    monkeypatch.setattr(report, "VARIANTS", {"s-mppi": report.VARIANTS["s-mppi"]})
    result = racing("gpu")
    assert result.code == 2
    assert re.fullmatch(r"error: no NVIDIA driver.*--architecture sm_90.*\n", result.err)
    result = racing("gpu", "--architecture", "sm_75")
    assert result.code == 0
    assert re.search(r"\| conclude +\| [1-9]\d+ ", result.out)
