# The Python in docs/controllers.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym

from agents import BSSMPPI, RacingCost, Sampling, make_agent

env = gym.make("RaceTrack-v0")
agent = BSSMPPI(env, risk=0.01, cost=RacingCost(target_speed=7), sampling=Sampling(correlation=0.7))
same = make_agent(
    "bss-mppi", env, risk=0.01, **{"cost.target_speed": 7, "sampling.correlation": 0.7}
)
