"""MPPI with a neural network as its dynamics, beside pytorch-mppi on the same network.

Run: python benchmarks/networks.py [--eager]    (needs the `peers` extra)
The network maps 4 states and 2 controls to the state's change; M = 1,000 and K = 30.
"""

import argparse
import timeit

import numpy as np
import pytorch_mppi
import torch
from timing import SEED, machine, medians, on_torch_threads

from agents import MPPI, Problem, Sampling
from agents.study.table import layout

STATES, CONTROLS, SAMPLES, HORIZON, NOISE = 4, 2, 1_000, 30, 0.4


def make_network(width, activation):
    torch.manual_seed(SEED)
    linear = torch.nn.Linear
    hidden = linear(STATES + CONTROLS, width), activation(), linear(width, width), activation()
    return torch.nn.Sequential(*hidden, linear(width, STATES))


def ours(network):
    problem = Problem(
        state_size=STATES,
        control_low=[-1] * CONTROLS,
        control_high=[1] * CONTROLS,
        dynamics=lambda x, u, w, p: x + 0.1 * p.net(np.concatenate([x, u])),
        running_cost=lambda x, u, p: x @ x,
        parameters={"net": network},
    )
    sampling = Sampling(noise_std=[NOISE] * CONTROLS, control_weight=0)
    settings = {"num_samples": SAMPLES, "horizon": HORIZON, "seed": SEED, "device": "cpu"}
    return MPPI(problem, sampling=sampling, **settings)


def step_in_torch(network):
    return lambda x, u: x + 0.1 * network(torch.cat([x, u], dim=-1))


def theirs(network, compiled):
    controller = pytorch_mppi.MPPI(
        step_in_torch(network),
        lambda x, u: (x * x).sum(dim=-1),
        STATES,
        NOISE**2 * torch.eye(CONTROLS),
        num_samples=SAMPLES,
        horizon=HORIZON,
        u_max=torch.ones(CONTROLS),
    )
    if compiled:
        torch.compiler.reset()  # After eight compilations of one function, it would run eagerly.
        controller.compile(dynamic=False)
    plan = torch.inference_mode()(lambda state: controller.command(torch.from_numpy(state)))
    return on_torch_threads(plan)


def check_the_model(agent, network, state):
    """Both must be rolling out the same system."""
    agent.predict(state)
    x = torch.from_numpy(state)
    for u in agent.plan.controls:
        x = step_in_torch(network)(x, torch.from_numpy(u))
    np.testing.assert_allclose(agent.plan.means[-1], x.detach(), atol=1e-4)


def compare(width, activation, eager_only):
    network = make_network(width, activation)
    states = np.random.default_rng(SEED).normal(size=(100, STATES)).astype(np.float32)
    agent = ours(network)
    check_the_model(agent, network, states[0])
    update = 1e6 * np.median(timeit.repeat(lambda: agent.update(net=network), number=1, repeat=999))
    planners = {"ours": agent.predict, "eager": theirs(network, compiled=False)}
    if not eager_only:
        planners["compiled"] = theirs(network, compiled=True)
    own, *others = medians(planners, states, rounds=8, turn=0.1).values()
    peers = [f"{other / own:.1f}× ({other:.1f} ms)" for other in others]
    return [f"2×{width}, {activation.__name__}", f"{own:.2f}", f"{update:.0f}", *peers]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eager", action="store_true", help="leave torch.compile out")
    eager = parser.parse_args().eager
    rows = [
        compare(width, activation, eager)
        for width in (32, 128)
        for activation in (torch.nn.Tanh, torch.nn.ReLU)
    ]
    header = ["network", "step, ms", "update, µs", "pytorch-mppi", "with torch.compile"]
    print(layout(header[: len(rows[0])], rows))
    print(machine())
