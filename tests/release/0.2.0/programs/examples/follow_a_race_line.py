"""Keep the car and its controller, and add a cost of your own: the distance from a race line."""

import gymnasium as gym
import numpy as np
from scipy.ndimage import gaussian_filter1d

from agents import BSSMPPI, RacingCost, RacingTerms, Table

env = gym.make("RaceTrack-v0")
track = env.unwrapped.track
cells = (np.arange(1000) + 0.5) * track.length / 1000

# A line as x and y, as a file might give it: here the centreline, smoothed so as to cut corners.
line_x, line_y = (gaussian_filter1d(x, 20, mode="wrap") for x in track.to_world(cells)[:2])
line_s, line_offset, _ = track.to_road(line_x, line_y)
line = Table(np.interp(cells, line_s, line_offset, period=track.length), track.length)

terms = RacingTerms(
    running_cost=lambda x, u, p: p.pull * (x.e_y - p.line(x.s)) ** 2,
    parameters={"line": line, "pull": 100.0},
)
agent = BSSMPPI(env, terms=terms, cost=RacingCost(lateral_weight=0), propagation="feedback", seed=0)

results = {}
for name, followed in [("race line", line), ("centreline", Table([0], track.length))]:
    agent.update(line=followed)  # This compiles nothing.
    agent.reset()
    (observation, info), done, gaps = env.reset(seed=0), False, []
    while not done:
        observation, _, terminated, truncated, info = env.step(agent.predict(observation)[0])
        done = terminated or truncated
        *_, e_y, s = info["state"]
        gaps.append(e_y - line(s))
    results[name] = info | {"gap": np.sqrt(np.mean(np.square(gaps)))}
    print(f"{name}: {info['time']:.2f} s, {results[name]['gap']:.2f} m from the race line (RMS)")
