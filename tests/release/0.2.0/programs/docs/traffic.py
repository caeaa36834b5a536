# The Python in docs/traffic.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
from racing_env import Belief, Obstacle, Opponent

env = gym.make("RaceTrack-v0", obstacles=5, opponents=3, process_noise="physical")
observation, info = env.reset(seed=0)
nearest = Belief.from_observation(observation).others[0]
print(nearest.mean, info["contact"], info["overtakes"])

env = gym.make(
    "RaceTrack-v0",
    obstacles=[Obstacle(s=40, e_y=0.5), (90, -1)],
    opponents=[Opponent(pace=0.9), Opponent(style="block", start=30)],
)

from agents import make_agent

env = gym.make("RaceTrack-v0", opponents=[lambda seat: make_agent("bss-mppi-fast", seat)])

from racing_env.traffic import forecast

scenario = env.unwrapped.scenario
other = Belief.from_observation(env.reset(seed=0)[0]).others[0]
(s, e_y), (s_variance, e_y_variance) = forecast(other, 1.0, scenario.motion, scenario.swing)

from racing_env.parallel_env import RaceTrackParallelEnv

race = RaceTrackParallelEnv(num_cars=2, track="oval", process_noise="physical")
drivers = {car: make_agent("bss-mppi-fast", race, seed=0) for car in race.possible_agents}
observations, infos = race.reset(seed=0)
while race.agents:
    actions = {car: drivers[car].predict(observations[car])[0] for car in race.agents}
    observations, rewards, terminated, truncated, infos = race.step(actions)
