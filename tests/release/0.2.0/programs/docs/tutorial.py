# The Python in docs/tutorial.md, in order, with fewer laps.
# ruff: noqa
# fmt: off
import gymnasium as gym
import numpy as np

from agents import BSSMPPI, MPPI


def lap(env, agent, seed=0):
    observation, info = env.reset(seed=seed)
    agent.reset()
    done = False
    while not done:
        action, _ = agent.predict(observation)
        observation, reward, terminated, truncated, info = env.step(action)
        done = terminated or truncated
    return info


env = gym.make("RaceTrack-v0")
agent = BSSMPPI(env, seed=0)
first = lap(env, agent)
print(first["is_success"], first["time"], first["collisions"])

observation, _ = env.reset(seed=0)
agent.reset()
agent.predict(observation)
plan = agent.plan
print(plan.costs.shape)  # (500,): one for each of the M samples
print(plan.controls.shape)  # (20, 2): K steps of steering and throttle
print(plan.spreads[:, 6].round(2))  # how uncertain the lateral position is at each step, m

agent.update(risk=0.01, **{"cost.target_speed": 7})
faster = lap(env, agent)
print(faster["time"])

env.reset(options={"track": "oval"})
on_oval = lap(env, agent)
print(on_oval["is_success"], on_oval["time"])

from agents.study import Case, Pool, evaluate

cases = [Case("mppi", {"num_samples": 2000}, label="MPPI"), Case("bss-mppi", label="BSS-MPPI")]
results = evaluate(cases, seeds=range(5), pool=Pool(0))
print(results)

from agents import RacingTerms

terms = RacingTerms(
    running_cost=lambda x, u, p: 100 * (x.e_y - p.lane) ** 2,  # e_y is the offset to the left, m
    parameters={"lane": 0.0},
)
keeper = BSSMPPI(env, terms=terms, seed=0)
keeper.update(lane=-0.7)
in_lane = lap(env, keeper)
print(in_lane["state"][6])

from agents import Problem, Sampling

robot = Problem(
    state_size=2,
    control_low=[-1, -1],
    control_high=[1, 1],
    dynamics=lambda x, u, w, p: x + 0.1 * u,
    running_cost=lambda x, u, p: np.linalg.norm(x - p.goal),
    parameters={"goal": [0.0, 0.0]},
)
driver = MPPI(robot, num_samples=1000, sampling=Sampling(temperature=0.1, control_weight=0), seed=0)
x = np.zeros(2)
for goal in [[2, 0], [2, 2]]:
    driver.update(goal=goal)
    for _ in range(40):
        x = x + 0.1 * driver.predict(x)[0]
    print(x.round(1))
