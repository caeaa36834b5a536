import json
from pathlib import Path

from racing_env import Vehicle


def test_a_study_takes_the_vehicles_delay_and_grip(racing):
    Vehicle(delay=0.1, grip_range=(0.9, 1.1)).save("car.toml")
    lap = ["evaluate", "--agent", "mppi", "-M", 32, "--laps", 1, "--workers", 0, "--track", "oval"]
    lap += ["--vehicle", "car.toml", "--grip", "fitted"]
    for delay, flags in ((2, []), (0, ["--action-delay", 0])):
        assert racing(*lap, *flags, "--out", delay).code == 0
        record = json.loads(Path(f"{delay}/laps.jsonl").read_text(encoding="utf-8"))
        assert record["env"]["action_delay"] == delay
        assert 0.9 <= record["start_grip"] <= 1.1
