"""The Python in the docs does what the text says, and what follows from the code is current."""

import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

from agents.config.declaration import declared
from agents.controllers.bss_mppi import PROPAGATIONS
from agents.registry import ALL_CONTROLLERS
from racing_env import Track

ROOT = Path(__file__).parents[1]


def text_of(page):
    return (ROOT / "docs" / f"{page}.md").read_text("utf-8")


@pytest.mark.usefixtures("one_thread")
@pytest.mark.long
def test_the_tutorial(run_page):
    page = run_page("tutorial")
    assert all(lap["is_success"] for lap in (page.first, page.faster, page.on_oval, page.in_lane))
    assert page.faster["time"] + 1 < page.first["time"] == pytest.approx(30, abs=1.5)
    assert (page.plan.costs.shape, page.plan.controls.shape) == ((500,), (20, 2))
    outcomes = [(lap["label"], lap["outcome"]) for lap in page.results.records()]
    assert outcomes.count(("MPPI", "finished")) < outcomes.count(("BSS-MPPI", "finished")) == 5
    assert page.in_lane["state"][6] == pytest.approx(-0.7, abs=0.6)
    np.testing.assert_allclose(page.x, [2, 2], atol=0.1)


def test_the_page_on_traffic(run_page):
    page = run_page("traffic")
    assert page.nearest.present
    assert 0 < page.s - page.other.mean[0] < 3
    assert page.e_y_variance > page.other.covariance[1, 1]
    assert all(info["is_success"] for info in page.infos.values())
    assert abs(page.estimate.mean - page.info["grip"]) < 3 * page.estimate.variance**0.5 < 0.3


@pytest.mark.long
def test_the_page_on_your_own_car(run_page):
    page = run_page("own-car")
    s, e_y, _ = page.track.to_road(*page.car.x[:2])
    assert s > 22  # It has sped up from 10 m/s.
    assert abs(e_y) < 5
    assert page.estimator.observation(page.now)[7] == pytest.approx(s, abs=1)


def test_the_page_on_the_controllers(run_page, capsys):
    page = run_page("controllers")
    assert (page.same.risk, page.same.cost.target_speed) == (0.01, 7)
    assert page.actions[0, 1] < page.actions[2, 1]  # the throttle, for 1 and for 5 m/s
    assert page.careful.plan.back_offs == pytest.approx([1.645, 1.645, 3.090], abs=1e-3)
    costs = page.mine.plan.costs.astype(float)
    weights = (1 + costs - costs.min()) ** -6
    np.testing.assert_allclose(page.mine.plan.weights, weights / weights.sum(), atol=1e-4)
    assert 0 < capsys.readouterr().out.count("became") == page.shielded.num_interventions < 100


@pytest.mark.long
def test_the_page_on_studies(run_page):
    page = run_page("studies")
    assert page.results["cautious"].laps == 2
    assert page.summary.mean_speed.value > 6
    assert page.laps.groupby("label").size().tolist() == [2, 2, 2]


def test_the_page_on_tracks(run_page, tmp_path):
    circle = 10 * np.exp(2j * np.pi * np.arange(80) / 80)
    np.savetxt(tmp_path / "line.csv", np.c_[circle.real, circle.imag], delimiter=",")
    Track.random(0).save(tmp_path / "circuit.csv")
    assert run_page("tracks").eight.length == pytest.approx(24 + 18 * np.pi)


#: These pages have a test of their own, here or beside the tests of their subject.
CHECKED = {"tutorial", "traffic", "own-car", "controllers", "studies", "tracks"}
CHECKED |= {"own-car-reference", "own-system", "api"}


@pytest.mark.parametrize("page", sorted({x.stem for x in ROOT.glob("docs/*.md")} - CHECKED))
def test_any_python_on_the_other_pages_runs(run_page, page):
    run_page(page)


def test_the_api_reference_is_current():
    built = runpy.run_path(str(ROOT / "docs" / "build_api.py"))["build"]()
    assert text_of("api") == built, "run `python docs/build_api.py`"


def test_every_controller_and_keyword_is_documented():
    page, readme = text_of("controllers"), (ROOT / "README.md").read_text("utf-8")
    for name, kind in ALL_CONTROLLERS.items():
        assert f"`{name}`" in readme
        assert [x for x in (name, *declared(kind)) if f"`{x}`" not in page] == []
    assert [mode for mode in PROPAGATIONS if f'| `"{mode}"` |' not in page] == []


@pytest.mark.parametrize("package", ["racing_env", "agents"])
def test_the_architecture_lists_every_folder_in_the_order_of_its_imports(package):
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    (layers,) = (x["layers"] for x in contracts["contracts"] if x.get("containers") == [package])
    listing = text_of("architecture").split("```")[1].split(f"{package}/")[1].split("\n\n")[0]
    listed = re.findall(r"^  (\w+)/", listing, re.MULTILINE)
    assert [name for name in listed if name != "presets"] == layers[::-1]
    assert {path.name for path in (ROOT / package).glob("[a-z]*.py")} == set()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.stem
)
def test_every_link_within_the_project_leads_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w\- ]", "", x.lower()).replace(" ", "-") for x in headings]
            assert anchor in anchors, f"{file}#{anchor}"
