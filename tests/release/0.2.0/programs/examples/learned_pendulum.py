"""Swing up Pendulum-v1 while a torch network learns its dynamics. It draws learned_pendulum.png."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import torch
from torch import nn

from agents import MPPI, Problem, Sampling

DT, EPISODES, SEED = 0.05, 4, 100_000
torch.manual_seed(SEED)
torch.set_num_threads(1)  # More would only wait for each other on so small a network.
net = nn.Sequential(nn.Linear(4, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, 1))
optimiser = torch.optim.Adam(net.parameters(), lr=0.01)


def features(x, u):
    return np.array([np.cos(x[0]), np.sin(x[0]), x[1] / 8, u[0] / 2])


def dynamics(x, u, w, p):
    """The state is the angle from upright and its rate. The network gives the rate's change."""
    rate = x[1] + p.net(features(x, u))[0]
    return [x[0] + DT * rate, rate]


problem = Problem(
    state_size=2,
    control_low=[-2],
    control_high=[2],
    dynamics=dynamics,
    running_cost=lambda x, u, p: ((x[0] + np.pi) % (2 * np.pi) - np.pi) ** 2 + 0.1 * x[1] ** 2,
    parameters={"net": net},
)
sampling = Sampling(noise_std=[1.5], temperature=0.5, control_weight=0, correlation=0.7)
agent = MPPI(problem, num_samples=500, horizon=25, sampling=sampling)

env, inputs, changes, angles = gym.make("Pendulum-v1"), [], [], np.zeros((EPISODES, 200))
for episode in range(EPISODES):
    agent.reset(seed=SEED + episode)
    (cos, sin, rate), _ = env.reset(seed=SEED + episode)
    for step in range(200):
        state = np.array([np.arctan2(sin, cos), rate])
        action, _ = agent.predict(state)
        (cos, sin, rate), *_ = env.step(action)
        inputs.append(features(state, action))
        changes.append([rate - state[1]])
        angles[episode, step] = np.degrees(abs(state[0]))
        if step % 50 == 49:
            seen, wanted = torch.tensor(np.array(inputs)).float(), torch.tensor(changes).float()
            for _ in range(50):
                optimiser.zero_grad()
                nn.functional.mse_loss(net(seen), wanted).backward()
                optimiser.step()
            agent.update(net=net)

print(f"degrees from upright in each episode's last 2 s: {angles[:, -40:].mean(axis=1).round(1)}")
_, axes = plt.subplots(figsize=(6, 4), layout="tight")
axes.plot(DT * np.arange(200), angles.T, label=[f"episode {i + 1}" for i in range(EPISODES)])
axes.set(xlabel="time, s", ylabel="angle from upright, degrees")
axes.legend()
plt.savefig("learned_pendulum.png")
