# The Python in docs/shield.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym

import racing_env
from agents import Shielded, make_agent

env = gym.make("RaceTrack-v0")
agent = Shielded(make_agent("ppo", env), env, risk=0.0005, seed=0)
observation, info = env.reset(seed=0)
for _ in range(1):
    action, _ = agent.predict(observation)
    observation, *_ = env.step(action)
    for change in agent.interventions:
        print(change.proposed, "became", change.action)
print(agent.num_interventions, "of", agent.num_actions)

from agents.shielding import ShieldActions, VectorShieldActions

env = ShieldActions(gym.make("RaceTrack-v0"))
cars = VectorShieldActions(gym.make_vec("RaceTrack-v0", 16, autoreset_mode="SameStep"))
