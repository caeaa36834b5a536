import json
from pathlib import Path

from agents.learned import TrainingSettings

ONE_LAP = ["evaluate", "--agent", "pure-pursuit", "--laps", "1", "--workers", "0", "--out", "study"]


def test_a_study_takes_and_varies_named_noise(racing):
    dirt = [*ONE_LAP, "--vehicle", "autorally-dirt", "--track", "oval"]
    assert racing(*dirt, "--process-noise", "physical").code == 0
    assert racing(*dirt, "--vary", "process_noise=fitted*2,0.5", "--extend").code == 0
    records = map(json.loads, Path("study/laps.jsonl").read_text(encoding="utf-8").splitlines())
    assert [record["env"]["process_noise"] for record in records] == ["physical", "fitted*2", 0.5]


def test_a_misspelt_name_is_explained(racing):
    result = racing("drive", "--process-noise", "physcal")
    assert result.code != 0
    assert '"physical"' in result.err


def test_a_training_command_quotes_a_multiple():
    assert "--process-noise 'physical*2'" in TrainingSettings(process_noise="physical*2").command
