"""`racing drive`."""

import json
import statistics
from typing import Annotated

import gymnasium as gym
import typer
from rich.console import Console
from rich.progress import Progress

from agents.cli import options
from agents.episode import drive, outcome
from agents.registry import make_agent
from agents.scenario import scenario_of
from racing_env import checks


def command(
    agent: Annotated[str, typer.Option(help=options.AGENT_HELP)] = "bss-mppi",
    seed: Annotated[int, typer.Option(help="Fixes the start, the noise and the agent.")] = 0,
    track: options.Track = "autorally",
    vehicle: options.Vehicle = "autorally",
    laps: Annotated[int, typer.Option(help="Laps to finish.", rich_help_panel="Race")] = 1,
    process_noise: options.ProcessNoise = 1.0,
    sensor_noise: options.SensorNoise = 1.0,
    action_delay: options.ActionDelay = 0,
    samples: options.Samples = None,
    particles: options.Particles = None,
    horizon: options.Horizon = None,
    target_speed: options.TargetSpeed = None,
    device: options.Device = None,
    settings: options.Settings = None,
    as_json: options.Json = False,
) -> None:
    """Drive a race with one agent, and print how it went."""
    checks.integer("seed", seed, 0)
    env = gym.make(
        "RaceTrack-v0",
        track=track,
        vehicle=vehicle,
        laps=laps,
        process_noise=process_noise,
        sensor_noise=sensor_noise,
        action_delay=action_delay,
    )
    chosen = options.agent_settings(settings, samples, particles, horizon, target_speed, device)
    driver = make_agent(agent, env, seed=seed, **chosen)
    scenario = scenario_of(env)
    times, total = [], 0.0
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        bar = progress.add_task("Driving", total=scenario.distance)
        for step in drive(env, driver, env.reset(seed=seed)[0]):
            times.append(step.planning_time)
            total += step.reward
            progress.update(bar, completed=step.info["progress"])
    info = step.info
    summary = {
        "agent": agent,
        "track": scenario.track.name,
        "seed": seed,
        "device": getattr(driver, "device", "cpu"),
        "outcome": outcome(info),
        "time": round(info["time"], 6),
        "progress": info["progress"],
        "mean_speed": info["progress"] / info["time"],
        "collisions": info["collisions"],
        "return": total,
        "median_planning_ms": 1e3 * statistics.median(times),
    }
    print(json.dumps(summary) if as_json else _SUMMARY.format_map(summary))


_SUMMARY = """\
{agent} on {track}, seed {seed}: {outcome} after {time:.2f} s
  distance    {progress:.1f} m at {mean_speed:.2f} m/s
  collisions  {collisions}
  return      {return:.1f}
  planning    {median_planning_ms:.2f} ms a step (median) on the {device}"""
