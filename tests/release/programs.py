"""A release's examples and the Python in its docs, kept as programs."""

import re
import shutil

import gymnasium as gym
import numpy as np

from racing_env import Track, Vehicle

HEADER = "# The Python in {page}, in order, with fewer laps.\n# ruff: noqa\n# fmt: off\n"
#: The examples have a quick form of their own, under QUICK=1.
FEWER_LAPS = {"range(100)": "range(1)", "range(8)": "range(1)"}


def record(checkout, folder):
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(checkout / "examples", folder / "examples", ignore=lambda *_: ["__pycache__"])
    (folder / "docs").mkdir()
    for name, text in in_docs(checkout).items():
        (folder / "docs" / name).write_text(text, "utf-8")


def in_docs(checkout):
    """Return the program of each page that has one, by its file's name."""
    programs = {}
    for page in [checkout / "README.md", *checkout.glob("docs/*.md")]:
        text = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
        for many, few in FEWER_LAPS.items():
            text = text.replace(many, few)
        if text and page.stem != "api":  # The reference shows signatures.
            header = HEADER.format(page=page.relative_to(checkout).as_posix())
            programs[f"{page.stem.lower()}.py"] = header + text
    return programs


def write_inputs(folder, text):
    """Write those of the files which the docs expect a reader to have that `text` names."""
    writers = {
        "circuit.csv": lambda path: write_ellipse(path, widths=[2, 2]),
        "line.csv": write_ellipse,
        "fitted.toml": Vehicle(process_std=[0.02] * 8).save,
        "run1.csv": _write_log,
        "run3.csv": _write_log,
        "runs/noise/laps.jsonl": lambda path: path.write_text('{"seed": 0}\n'),
    }
    for name, write in writers.items():
        if name in text:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            write(folder / name)


def write_ellipse(path, widths=()):
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    rows = [[7 * np.cos(angle), 6 * np.sin(angle), *widths] for angle in angles]
    np.savetxt(path, rows, fmt="%.5f", delimiter=",")


def _write_log(path):
    field = Track.from_sections([[0, 2000, 180]] * 2, width=200)
    env = gym.make("RaceTrack-v0", track=field, vehicle="f1tenth", process_noise=0)
    info, rows = env.reset(seed=0)[1], []
    for step in range(100):
        action = [0.3 * np.sin(step / 6), 0.3 + 0.1 * np.sin(step / 9)]
        rows.append([info["time"], *info["state"][:3], *action])
        info = env.step(action)[-1]
    np.savetxt(path, rows, delimiter=",", header="t,vx,vy,yaw_rate,steering,throttle", comments="")
