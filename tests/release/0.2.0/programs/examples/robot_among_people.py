"""A two-wheeled robot visits two goals among walking people. It draws robot_among_people.png."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import distance_transform_edt

from agents import BSSMPPI, Barrier, Problem, Sampling, interpolate
from racing_env import GaussianNoise

DT, HORIZON, STEPS, SEED = 0.1, 30, 300, 100_000
CELL, RADIUS, GOALS = 0.05, 0.25, [(9, 5), (1, 3.5)]  # m; the robot and a person are equally wide
occupied = np.pad(np.zeros((198, 118), bool), 1, constant_values=True)  # a hall of 10 m by 6 m
occupied[50:66, 30:50] = occupied[96:112, 95:] = occupied[138:152, 50:66] = True
clearance = CELL * distance_transform_edt(~occupied)
# Four people walk to and fro, and stray from these routes at random.
swing = np.sin(0.3 * DT * np.arange(STEPS + HORIZON)[:, None, None] + np.c_[[2, 5, 4.5, 0]])
routes = [[4, 3], [6.2, 3], [8.3, 3], [5, 4]] + swing * [[0, 2], [0, 2], [0, 2], [3, 0]]


def dynamics(x, u, w):
    return x + DT * np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]]) + w


def constraints(x, p):
    distances = np.linalg.norm(p.people[p.k] - x[:2], axis=1)
    return [RADIUS - interpolate(p.clearance, x[:2] / CELL - 0.5), *(2 * RADIUS - distances)]


problem = Problem(
    state_size=3,  # x, y and the heading
    control_low=[-0.3, -2],
    control_high=[1.2, 2],
    dynamics=dynamics,
    running_cost=lambda x, u, p: np.linalg.norm(x[:2] - p.goal) + 0.05 * u[1] ** 2,
    constraints=constraints,
    constraint_variance=lambda x, p: [0] + [0.01**2 * p.k] * 4,  # The map is exact; people stray.
    noise=GaussianNoise([0.01, 0.01, 0.02]),
    parameters={"goal": GOALS[0], "clearance": clearance, "people": routes[: HORIZON + 1]},
)
sampling = Sampling(noise_std=[0.4, 0.8], temperature=0.5, control_weight=0, correlation=0.8)
careful = {"propagation": "feedback", "risk": 0.001, "barrier": Barrier(decay=0.5)}
agent = BSSMPPI(problem, num_samples=1000, horizon=HORIZON, sampling=sampling, seed=SEED, **careful)

random, path, arrivals = np.random.default_rng(SEED), [np.array([1.0, 1, 0])], []
strays = random.normal(0, 0.01, routes.shape).cumsum(axis=0)
for goal in GOALS:
    while np.linalg.norm(path[-1][:2] - goal) > RADIUS and (now := len(path) - 1) < STEPS:
        agent.update(goal=goal, people=routes[now : now + HORIZON + 1] + strays[now])
        action, _ = agent.predict(path[-1])
        path.append(dynamics(path[-1], action, random.normal(0, problem.noise.std)))
    arrivals.append(len(path) - 1)

path, people = np.array(path)[:, :2], (routes + strays)[: len(path)]
gaps = np.linalg.norm(people - path[:, None], axis=2).min(axis=1) - 2 * RADIUS
print(f"at the goals after {DT * np.array(arrivals)} s, at least {gaps.min():.2f} m from people")
_, axes = plt.subplots(figsize=(6, 4), layout="tight")
axes.imshow(occupied.T, origin="lower", extent=(0, 10, 0, 6), cmap="Greys")
axes.plot(*path.T, *np.transpose(GOALS), "C2*", markersize=14)
axes.plot(people[..., 0], people[..., 1], "C1", alpha=0.3)
for number, centre in enumerate([path[gaps.argmin()], *people[gaps.argmin()]]):
    axes.add_patch(plt.Circle(centre, RADIUS, color="C1" if number else "C0"))
axes.set(xlabel="x, m", ylabel="y, m", title="The robot (blue) at its closest to a person (orange)")
plt.savefig("robot_among_people.png")
