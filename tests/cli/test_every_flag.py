"""Every flag of every command changes what the command does, or says that it cannot.

The slow work below a command is replaced by a record of its arguments. A flag has an effect if it
changes that record, the output or the files.
"""

import functools
import importlib
import pkgutil
import shlex
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import MagicMock

import numpy as np
import pytest
import typer

import agents
from agents import cli
from agents.fingerprints.describe import describe
from agents.study import Results
from agents.viewing.ghost_race import GhostRace
from racing_env import Track, fitting
from racing_env.envs.single import RaceTrackEnv

APP = cli.build_app()
COMMANDS = typer.main.get_command(APP).commands
OPTIONS = {
    f"{name} {option.opts[0]}": option
    for name, command in COMMANDS.items()
    for option in command.params
    if option.param_type_name == "option"
}

#: What a command is given in every case.
USUAL = {"fit": "log.csv", "track": "ring.csv", "play": "--agent mppi"}
ON_FILE, RECORDING = "--track ring.csv", "--video lap.mp4"
#: For a flag, or for one command's: the words that try it, and any flags that it needs.
CASES = {
    "--action-delay": "--action-delay 1",
    "--agent": "--agent s-mppi",
    "--algo": "--algo sac",
    "--architecture": "--architecture sm_90",
    "--camera": "--camera track",
    "--check": "--check log.csv",
    "--check-laps": "--check-laps 5",
    "--circuit": ("--circuit 1", ON_FILE),
    "--clip": ("--clip 1 2", RECORDING),
    "--collisions": "--collisions 0.5",
    "--columns": ("--columns x,y,left,right", ON_FILE),
    "--crashes": "--crashes 0.5",
    "--delay": "--delay 0.05",
    "--device": "--device cpu",
    "--edge-penalty": "--edge-penalty 1",
    "--extend": ("--extend", "--out here"),
    "--format": ("--format centreline", ON_FILE),
    "--generations": "--generations 2",
    "--grip": "--grip 0.5..1",
    "--hold-out": "--hold-out 0.3",
    "--horizon": "--horizon 9",
    "--json": "--json",
    "--keep": "--keep drag",
    "--laps": "--laps 3",
    "--line": "--line line.csv",
    "--nearest": ("--nearest 2", "--obstacles 2"),
    "--noise": "--noise 2",
    "--obstacles": "--obstacles 2",
    "--opponents": "--opponents 2",
    "--other-vehicles": ("--other-vehicles f1tenth", "--randomise noise"),
    "--out": "--out here",
    "--output": "--output car.toml",
    "--overwrite": ("--overwrite", "--output old.toml"),
    "--particles": "--particles 5",
    "--paths": "--paths",
    "--plot": "--plot plot.svg",
    "--process-noise": "--process-noise 2",
    "--quick": "--quick",
    "--random-start": "--no-random-start",
    "--randomise": "--randomise all",
    "--redraw": "--redraw",
    "--render": "--render",
    "--resume": "--resume",
    "--retry": "--retry",
    "--reverse": ("--reverse", ON_FILE),
    "--samples": "--samples 16",
    "--scale": ("--scale 2", ON_FILE),
    "--scheduler": "--scheduler somewhere",
    "--seed": "--seed 3",
    "--sensor-noise": "--sensor-noise 2",
    "--sensor-position": "--sensor-position 0.1",
    "--sensor-range": ("--sensor-range 9", "--obstacles 2"),
    "--set": "--set horizon=9",
    "--shield": "--shield",
    "--size": "--size 160x90",
    "--speed": "--speed 2",
    "--steering-change": "--steering-change 0.5",
    "--steps": "--steps 7",
    "--suite": "--suite standard",
    "--target-speed": "--target-speed 4",
    "--throttle": "--throttle 0.5",
    "--track": "--track oval",
    "--trial-laps": "--trial-laps 5",
    "--unseen-track": "--unseen-track oval",
    "--vary": "--vary horizon=9,10",
    "--vehicle": "--vehicle f1tenth",
    "--video": RECORDING,
    "--width": ("--width 1.9", ON_FILE),
    "--workers": "--workers 3",
    "drive --camera": ("--camera track", RECORDING),
    "drive --size": ("--size 160x90", RECORDING),
    "drive --speed": ("--speed 2", RECORDING),
    **{
        f"train {words.split()[0]}": (words, f"{ON_FILE} --out .")
        for words in [
            "--circuit 1",
            "--columns x,y,left,right",
            "--format centreline",
            "--reverse",
            "--scale 2",
            "--width 1.9",
        ]
    },
    "fit --columns": "--columns steering=steering*0.9",
    "play --particles": ("--particles 5", "--agent bss-mppi"),
    "track --circuit": "--circuit 1",
    "track --columns": "--columns x,y,left,right",
    "track --format": "--format centreline",
    "track --output": "--output line.csv",
    "track --reverse": "--reverse",
    "track --scale": "--scale 2",
    "track --width": "--width 1.9",
}


def case_of(option):
    """Return the words that try an option, and the command line without them."""
    command, flag = option.split()
    case = CASES.get(option) or CASES[flag]
    words, needed = (case, "") if isinstance(case, str) else case
    return words, f"{command} {USUAL.get(command, '')} {needed}"


@functools.cache
def log_rows():
    env = RaceTrackEnv(process_noise=0)
    info, rows = env.reset(seed=0)[1], []
    for step in range(90):
        action = [0.1 * np.sin(step / 3), 0.2]
        rows.append([info["time"], *info["state"][:5], *action])
        info = env.step(action)[-1]
    return rows


@pytest.fixture(scope="module")
def fits():
    """Holds the one real fit, which serves every test."""
    return []


@pytest.fixture
def observe(racing, monkeypatch, fits):
    """Run a command line, and return all that it did."""
    # A module that is first imported during a replacement would keep it for all later tests.
    for module in pkgutil.walk_packages(agents.__path__, "agents."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    calls, real_fit, real_race = [], fitting.fit_vehicle, GhostRace.of

    def replace(target, answer):
        def recorder(*arguments, **keywords):
            named = {k: v for k, v in keywords.items() if k not in ("progress", "report")}
            kept = [argument for argument in arguments if not isinstance(argument, GhostRace)]
            calls.append(describe([target, kept, named]))
            return answer(*arguments, **keywords)

        monkeypatch.setattr(target, recorder)

    def stop(*_, **__):
        raise typer.Exit

    def evaluate(cases, *_, **__):
        return Results({}, list) if running[0] == "evaluate" else stop()

    def fit(*arguments, **keywords):
        if not fits:
            fits.append(real_fit(*arguments, **keywords))
        return fits[0]

    replace("racing_env.Track.from_file", Track.from_file)
    replace("agents.viewing.ghost_race.GhostRace.of", real_race)
    replace("agents.viewing.loop.run", lambda *_, **__: True)
    replace("agents.viewing.keyboard.play", lambda *_: True)
    replace("agents.study.Pool", lambda *_, **__: nullcontext())
    replace("agents.study.evaluate", evaluate)
    replace("racing_env.fitting.fit_vehicle", fit)
    replace("racing_env.fitting.plot_predictions", lambda *_: None)
    for target in ["study.load", "learned.train", "tuning.tune"]:
        replace(f"agents.{target}", stop)
    for target in ["try_out", "usage"]:
        replace(f"agents.study.gpu.{target}", stop)
    gpu = MagicMock(__version__="0")
    gpu.cuda.runtime.getDeviceProperties.return_value = {"name": b"none"}
    monkeypatch.setattr(cli, "build_app", lambda: APP)
    header = "t,vx,vy,yaw_rate,omega_front,omega_rear,steering,throttle"
    np.savetxt("log.csv", log_rows(), delimiter=",", header=header, comments="")
    Path("old.toml").write_text("mass = 3")
    inputs, running = set(Path().iterdir()), []

    def run(line):
        calls.clear()
        running[:] = shlex.split(line)
        if running[0] == "gpu":
            monkeypatch.setattr("racing_env.compiler.runtime.cuda.device.find_cupy", lambda: gpu)
        result = racing(*running)
        written = {path.name for path in set(Path().iterdir()) - inputs}
        for name in written:
            Path(name).unlink()
        return result, (result.code, result.out, list(calls), written)

    return run


@pytest.mark.parametrize("option", OPTIONS)
def test_each_flag_has_an_effect(observe, option):
    words, line = case_of(option)
    without, (result, changed) = observe(line)[1], observe(f"{line} {words}")
    assert result.code == 0, result.err
    assert "no effect" not in result.err
    assert changed != without


@pytest.mark.parametrize("command", COMMANDS)
def test_nothing_but_a_flag_changes_what_is_observed(observe, command):
    line = f"{command} {USUAL.get(command, '')}"
    assert observe(line)[1] == observe(line)[1]


def test_no_case_is_left_over():
    assert set(CASES) <= {*OPTIONS, *(option.split()[1] for option in OPTIONS)}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_that_takes_one_value_refuses_two(name):
    command = COMMANDS[name]
    for key, option in OPTIONS.items():
        if key.startswith(f"{name} ") and not option.multiple:
            words, line = (shlex.split(part) for part in case_of(key))
            command.make_context(name, [*line[1:], *words, *words])
            if option.is_flag and not option.secondary_opts:
                continue
            other = [option.opts[0], *(f"{value}1" for value in words[1:])]
            with pytest.raises(ValueError, match=f"{option.opts[0]}.* is given twice"):
                command.make_context(name, [*line[1:], *words, *other])


@pytest.mark.parametrize(
    ("line", "flags"),
    [
        ("drive --camera follow --size 160x90 --speed 2", ["--camera", "--size", "--speed"]),
        ("compare --agent ppo --agent mppi-fast --target-speed 4", ["--target-speed"]),
        ("reproduce --redraw --workers 2", ["--workers"]),
        ("reproduce --redraw --scheduler somewhere", ["--scheduler"]),
        ("reproduce --redraw --quick --out here", ["--quick"]),
    ],
)
def test_a_flag_that_the_others_leave_without_effect_is_named(observe, line, flags):
    result = observe(line)[0]
    assert result.code == 0
    warned = [text.partition(" has no effect")[0] for text in result.err.splitlines()]
    assert warned == [f"warning: {flag}" for flag in flags]
