"""The examples and the docs' Python of each release still run."""

import runpy
from pathlib import Path

import pandas
import pytest

from tests.release.programs import in_docs, write_inputs
from tests.release.releases import RELEASES

pytestmark = pytest.mark.long

ROOT = Path(__file__).parents[2]
#: The tests of today's examples and docs run these already.
CURRENT = {path.read_bytes() for path in ROOT.glob("examples/*.py")}
CURRENT |= {text.encode() for text in in_docs(ROOT).values()}
PROGRAMS = [
    pytest.param(path, id=f"{release.name}-{path.parent.name}-{path.stem}")
    for release in RELEASES
    for path in sorted(release.glob("programs/*/*.py"))
    if path.read_bytes() not in CURRENT
]


@pytest.mark.filterwarnings("ignore")  # A warning stops no user's program.
@pytest.mark.parametrize("program", PROGRAMS)
def test_a_released_program_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QUICK", "1")
    write_inputs(tmp_path, program.read_text("utf-8"))
    names = runpy.run_path(str(program), {"pandas": pandas}, run_name="__main__")
    # A study records an error in a lap, and does not raise it.
    for summary in names.get("results", {}).values():
        assert not getattr(summary, "failed", 0), summary.first_error
