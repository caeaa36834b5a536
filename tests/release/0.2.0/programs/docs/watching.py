# The Python in docs/watching.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym

from agents import BSSMPPI
from agents.viewing import show_plan
from racing_env.render import VideoWriter

env = gym.make("racing_env:RaceTrack-v0", render_mode="rgb_array", camera="track")
agent = BSSMPPI(env, seed=0)
show_plan(env, agent)

obs, info = env.reset(seed=0)
with VideoWriter("start.mp4", fps=env.metadata["render_fps"]) as video:
    for _ in range(40):
        obs, reward, terminated, truncated, info = env.step(agent.predict(obs)[0])
        video.write(env.render())

import numpy as np

from racing_env.render import Overlay

path = np.column_stack([obs[7] + np.linspace(0, 6, 21), np.zeros(21)])
env.unwrapped.view.car.overlay = Overlay(
    path,
    samples=[path + (0, 0.3), path - (0, 0.3)],
    weights=[0.9, 0.1],
    tube=np.full((21, 2), 0.5),  # reach to the left and to the right
    tube_label="my tube",
)
frame = env.render()
