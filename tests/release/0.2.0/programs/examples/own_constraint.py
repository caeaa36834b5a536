"""Add a constraint of your own to the race car: keep clear of a marshal who crosses the track."""

import gymnasium as gym
import numpy as np

from agents import BSSMPPI, RacingCost, RacingTerms

CLEARANCE, HORIZON, DT = 0.8, 20, 0.05  # m, steps, s
env = gym.make("RaceTrack-v0")
track = env.unwrapped.track


def marshal_at(time):
    """The marshal is 22 m down the first straight, and walks to the left at 0.5 m/s."""
    return np.transpose(track.to_world(22, 0.5 * time - 2.3)[:2])


def too_close(x, p):
    """A constraint holds while it is negative. `p.k` is the step within the horizon."""
    position = np.array(p.track.to_world(x.s, x.e_y)[:2])
    return [CLEARANCE - np.linalg.norm(position - p.marshal[p.k])]


ahead = DT * np.arange(HORIZON + 1)
terms = RacingTerms(constraints=too_close, parameters={"marshal": marshal_at(ahead)})
settings = {"propagation": "feedback", "cost": RacingCost(lateral_weight=10), "seed": 0}
results = {}
for name, own in [("unaware", None), ("aware", terms)]:
    agent = BSSMPPI(env, horizon=HORIZON, terms=own, **settings)
    (observation, info), done, nearest = env.reset(seed=0), False, np.inf
    while not done:
        if own:
            agent.update(marshal=marshal_at(info["time"] + ahead))
        observation, _, terminated, truncated, info = env.step(agent.predict(observation)[0])
        done = terminated or truncated
        *_, e_y, s = info["state"]
        nearest = min(
            nearest, np.linalg.norm(track.to_world(s, e_y)[:2] - marshal_at(info["time"]))
        )
    results[name] = info | {"nearest": nearest}
    print(
        f"{name}: passes at {nearest:.2f} m; finished: {info['is_success']}, {info['time']:.2f} s"
    )
