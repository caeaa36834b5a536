"""Quick agents, some of them troublesome, that workers can import."""

import os
import signal
import time
from pathlib import Path

import numpy as np

from racing_env import Track

RING = Track.from_sections([[0, 6, 180], [0, 6, 180]], name="ring")
ON_RING = {"track": RING}


class Follower:
    """Follows the centreline, with a random wobble that depends on the seed."""

    def __init__(self, env, seed=None, speed=4.0, wobble=0.1):
        self.track, self.speed, self.wobble = env.track, speed, wobble
        self.random = np.random.default_rng(seed)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        v_x, *_, e_psi, e_y, s = observation[:8]
        steering = 2 * self.track.curvature(s) - 0.6 * e_y - 1.5 * e_psi
        steering += self.wobble * self.random.standard_normal()
        return np.array([steering, 0.05 * self.speed + 0.3 * (self.speed - v_x)]), state


class Script:
    """Repeats a list of actions, and sleeps for `pauses[k]` seconds in step k."""

    def __init__(self, env, actions, pauses=None):
        self.actions, self.pauses, self.step = actions, pauses or {}, -1

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.step += 1
        if self.step in self.pauses:
            time.sleep(self.pauses[self.step])
        return np.array(self.actions[self.step % len(self.actions)], float), state


def troubled(env, seed, trouble, seeds=(2,)):
    """A follower that makes trouble on some seeds, unless $CALM is set."""
    if seed in seeds and "CALM" not in os.environ:
        if trouble == "raise":
            raise RuntimeError("no [bold]luck")
        if trouble == "exit":
            raise SystemExit(3)
        if trouble == "die":
            os.kill(os.getpid(), signal.SIGKILL)
        if trouble == "hang":
            Path("hanging").write_text(str(os.getpid()))
            time.sleep(600)
        if trouble == "nan":
            return Script(env, [[np.nan, 0]])
        print("chatter", flush=True)
    return Follower(env, seed)


def dies_once(env, seed, marker):
    """A follower whose worker is killed the first time that any meets seed 5."""
    if seed == 5 and "CALM" not in os.environ and not Path(marker, "died").exists():
        Path(marker, "died").touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return Follower(env, seed)


def thread_reporter(env):
    """Gives its process and its thread limits in place of a device."""
    import numba

    agent = Follower(env, 0)
    agent.device = f"{os.getpid()} {numba.get_num_threads()} {os.getenv('OPENBLAS_NUM_THREADS')}"
    return agent


def untimed(records):
    """Return the records in a fixed order, without their timings."""
    ordered = sorted(records, key=lambda record: (record["label"], record["seed"]))
    return [{k: v for k, v in row.items() if not k.startswith("planning")} for row in ordered]
