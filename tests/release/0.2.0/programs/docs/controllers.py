# The Python in docs/controllers.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym

from agents import BSSMPPI, RacingCost, Sampling, make_agent

env = gym.make("RaceTrack-v0")
cost, sampling = RacingCost(target_speed=7), Sampling(correlation=0.7)
agent = BSSMPPI(env, seed=0, risk=0.01, cost=cost, sampling=sampling)
same = make_agent(
    "bss-mppi", env, seed=0, risk=0.01, **{"cost.target_speed": 7, "sampling.correlation": 0.7}
)
observation, _ = env.reset(seed=0)
action, _ = agent.predict(observation)

agent.update(risk=0.05, **{"cost.target_speed": 5, "vehicle.mass": 24})
agent.update(track="oval", vehicle="f1tenth")
agent.risk = 0.02  # the same as update(risk=0.02)

agent.reset()
agent.update(risk=[[0.01], [0.05], [0.2]], **{"cost.target_speed": [1, 3, 5]})
actions, _ = agent.predict([observation] * 3)

import numpy as np

from agents import RacingTerms


def near_cone(x, p):
    position = np.array(p.track.to_world(x.s, x.e_y)[:2])
    return [0.5 - np.linalg.norm(position - p.cone)]  # safe while it is negative


terms = RacingTerms(
    running_cost=lambda x, u: 5 * u[0] ** 2,
    constraints=near_cone,
    parameters={"cone": [20.0, 0.0]},
)
careful = BSSMPPI(env, terms=terms, risk=[0.05, 0.05, 0.001], seed=0)
careful.update(cone=env.unwrapped.track.to_world(15)[:2])
action, _ = careful.predict(observation)

from dataclasses import dataclass

from agents import Controller
from agents.planning import Update, least


@dataclass(frozen=True)
class PowerLaw(Update):
    power: float

    def weights(self, cost, count):
        lowest = least(count, cost)
        return lambda sample: (1 + cost(sample) - lowest) ** -self.power


@dataclass(kw_only=True, eq=False, repr=False)
class PowerLawMPC(Controller):
    power: float = 4.0

    def parts(self, model):
        return super().parts(model)._replace(update=PowerLaw(self.power))


mine = PowerLawMPC(env, seed=0)
mine.update(power=6)
action, _ = mine.predict(observation)
