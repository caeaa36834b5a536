"""Watch BSS-MPPI drive a lap with its plan on show, and record the lap as lap.mp4.

Run: python examples/watch_a_lap.py    (needs the `render` extra)
With no display there is no window, and the video is written all the same.
"""

import os

import gymnasium as gym

from agents import BSSMPPI
from agents.viewing import show_plan
from racing_env.render import VideoWriter

steps = 10 if os.environ.get("QUICK") else 2000

env = gym.make("racing_env:RaceTrack-v0", render_mode="human")
agent = BSSMPPI(env, seed=0)
show_plan(env, agent)

obs, info = env.reset(seed=0)
with VideoWriter("lap.mp4", fps=env.metadata["render_fps"]) as video:
    for _ in range(steps):
        action, _ = agent.predict(obs)
        obs, reward, terminated, truncated, info = env.step(action)
        video.write(env.unwrapped.view.frame())
        if terminated or truncated:
            break
env.close()
print(f"{info['progress']:.0f} m in {info['time']:.2f} s, with {info['collisions']} collisions")
