import shutil

import numpy as np

from agents.learned.policy import SHIPPED
from agents.registry import ALL_CONTROLLERS
from agents.study import load
from agents.study.comparison import Comparison


def test_controllers_enter_at_each_speed_and_all_meet_each_condition():
    cases = Comparison.of(["mppi", "ppo"], [6, 8], "autorally", "oval", 1.5).cases
    entries = [("mppi", {"cost.target_speed": 6}), ("mppi", {"cost.target_speed": 8}), ("ppo", {})]
    louder = {"track": "autorally", "process_noise": 1.5, "sensor_noise": 1.5}
    assert [(case.agent, case.settings, case.env) for case in cases] == [
        (*entry, env)
        for env in ({"track": "autorally"}, {"track": "oval"}, louder)
        for entry in entries
    ]


def test_every_sampling_controller_is_given_the_target_speed():
    contenders = Comparison.of(list(ALL_CONTROLLERS), [7], "autorally", "oval", 1.5).contenders
    assert [case.settings for case in contenders] == [{"cost.target_speed": 7}] * len(
        ALL_CONTROLLERS
    )


def test_compare_tabulates_and_plots_even_an_agent_that_never_finishes(tmp_path, racing):
    crasher = tmp_path / r"$\bad$.npz"  # Matplotlib would fail on this as mathtext.
    with np.load(SHIPPED["ppo"]) as arrays:
        np.savez(crasher, **(dict(arrays) | {"weight_2": np.zeros((64, 2)), "bias_2": [0.3, 1]}))
    out = tmp_path / "study"
    arguments = "compare", "--laps", 2, "--track", "oval", "--workers", 0, "--out", out
    assert racing(*arguments, "--agent", crasher).code == 0
    result = racing(*arguments, "--agent", crasher, "--agent", "pure-pursuit")
    assert result.code == 0
    assert result.out == (out / "comparison.md").read_text(encoding="utf-8")
    assert [row.split("|")[2].strip() for row in result.out.splitlines()[2:4]] == ["0/2", "2/2"]
    assert (out / "comparison.png").read_bytes().startswith(b"\x89PNG")
    assert sorted(lap["seed"] for lap in load(out).records()) == [100_000] * 6 + [100_001] * 6

    shutil.copy(SHIPPED["ppo"], crasher)
    assert racing(*arguments, "--agent", crasher).code == 2  # never a mix of two policies
