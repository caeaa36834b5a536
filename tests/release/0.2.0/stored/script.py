"""A user's study, with a factory and a noise model of its own."""

import os
from dataclasses import dataclass

from agents import make_agent
from agents.study import Case, Pool, evaluate
from racing_env import GaussianNoise


@dataclass(frozen=True)
class Wind(GaussianNoise):
    push: float = 0.01

    def sample(self, state, draws):
        return [self.push + noise for noise in super().sample(state, draws)]


def slow(env, seed):
    return make_agent("pure-pursuit", env, seed=seed, top_speed=4)


case = Case(slow, env={"track": "ellipse.csv", "process_noise": Wind()})
evaluate(case, range(int(os.environ["LAPS"])), "script-study", pool=Pool(0), progress=False)
