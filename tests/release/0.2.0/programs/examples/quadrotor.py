"""A quadrotor follows a figure of eight in gusts. It draws quadrotor.png."""

import matplotlib.pyplot as plt
import numpy as np

from agents import MPPI, Problem, Sampling
from racing_env import GaussianNoise

DT, HORIZON, STEPS, SEED = 0.04, 25, 400, 100_000
GRAVITY, DRAG, RATE_GAIN = 9.81, 0.3, 15.0  # m/s², 1/s and 1/s


def dynamics(x, u, w):
    """u is the thrust beyond hovering, m/s², and the body rates asked for. w is the wind, m/s."""
    position, velocity, q, rates = x[:3], x[3:6], x[6:10], x[10:]
    up = np.array([0, 0, 1.0])
    axis = up + 2 * np.cross(q[1:], np.cross(q[1:], up) + q[0] * up)
    velocity = velocity + DT * ((GRAVITY + u[0]) * axis - GRAVITY * up + DRAG * (w - velocity))
    rates = rates + DT * RATE_GAIN * (u[1:] - rates)
    q = q + DT / 2 * np.array([-q[1:] @ rates, *(q[0] * rates + np.cross(q[1:], rates))])
    return np.concatenate([position + DT * velocity, velocity, q / np.linalg.norm(q), rates])


def cost(x, u, p):
    error = x[:3] - p.reference[p.k]
    return 20 * error @ error + 2 * x[9] ** 2 + 0.02 * x[10:] @ x[10:]


phase = 2 * np.pi / 8 * DT * np.arange(STEPS + HORIZON)
reference = np.stack([2 * np.sin(phase), np.sin(2 * phase), 2 + 0.5 * np.sin(phase)], axis=1)
problem = Problem(
    state_size=13,
    control_low=[-8, -4, -4, -2],
    control_high=[8, 4, 4, 2],
    dynamics=dynamics,
    running_cost=cost,
    noise=GaussianNoise([3, 3, 1]),
    parameters={"reference": reference[:HORIZON]},
)
sampling = Sampling(
    noise_std=[1, 0.5, 0.5, 0.2], temperature=0.5, control_weight=0, correlation=0.5
)
agent = MPPI(problem, num_samples=2000, horizon=HORIZON, sampling=sampling, seed=SEED)

random, wind = np.random.default_rng(SEED), np.zeros(3)
states = [np.array([0, 0, 2.0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0])]
for step in range(STEPS):
    agent.update(reference=reference[step : step + HORIZON])
    action, _ = agent.predict(states[-1])
    wind = 0.96 * wind + 0.28 * random.normal(0, problem.noise.std)  # A gust lasts about 1 s.
    states.append(dynamics(states[-1], action, wind))

path = np.array(states)[:, :3]
errors = np.linalg.norm(path - reference[: STEPS + 1], axis=1)[50:]  # after the start from rest
print(f"tracking error: {np.sqrt(np.mean(errors**2)):.3f} m RMS, {errors.max():.3f} m at most")
axes = plt.figure(figsize=(6, 4), layout="tight").add_subplot(projection="3d")
axes.plot(*reference.T, "k--", linewidth=1, label="reference")
axes.plot(*path.T, label="flown")
axes.set(xlabel="\nx, m", ylabel="y, m", zlabel="z, m", yticks=[-1, 0, 1], zticks=[1.5, 2.5])
axes.set_aspect("equal")
axes.legend()
plt.savefig("quadrotor.png")
