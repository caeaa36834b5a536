"""`racing gpu`."""

import re

from agents.backends.cuda import device, nvrtc
from agents.planning import self_check
from agents.study import gpu as report
from tests.cuda.cases import compile_once


def test_it_checks_and_times_a_gpu(gpu, racing, monkeypatch):
    monkeypatch.setattr(nvrtc, "compile_for", compile_once)
    result = racing("gpu", "--samples", 40, "--steps", 1)
    assert result.code == 0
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


def test_without_a_gpu_it_says_so_and_can_still_compile(racing, monkeypatch):
    monkeypatch.setattr(device, "driver_version", lambda: None)
    monkeypatch.setattr(report, "VARIANTS", {"s-mppi": report.VARIANTS["s-mppi"]})
    result = racing("gpu")
    assert result.code == 2
    assert re.fullmatch(r"error: no NVIDIA driver.*--architecture sm_90.*\n", result.err)
    result = racing("gpu", "--architecture", "sm_75")
    assert result.code == 0
    assert re.search(r"\| conclude +\| [1-9]\d+ ", result.out)
