"""pytorch-mppi, with the particles, the barrier and the step's cost carried in its state."""

from types import SimpleNamespace

import numpy as np
import torch
from pytorch_mppi import MPPI

LIBRARY = SimpleNamespace(
    sin=torch.sin,
    cos=torch.cos,
    sqrt=torch.sqrt,
    absolute=torch.abs,
    where=torch.where,
    rint=torch.round,
    floor=torch.floor,
    rsqrt=torch.rsqrt,
    maximum=torch.clamp_min,
    minimum=torch.clamp_max,
    look_up=lambda values, cell: torch.take(
        torch.from_numpy(values), cell.long().clamp(0, len(values) - 1)
    ),
)


class TorchPlanner:
    """With `compiled`, the step goes through `torch.compile`, as in pytorch-mppi's `compile()`."""

    def __init__(self, system, compiled):
        self.system, self.generator = system, np.random.default_rng(0)
        traced = torch.fx.symbolic_trace(_Step(system))
        traced.graph.eliminate_dead_code()  # the cost's terms that have no weight
        traced.recompile()
        step = torch.compile(traced, dynamic=False) if compiled else traced
        rows, samples = system.state_size * system.num_points + 2, system.num_samples

        def dynamics(state, control, k):
            # Components are kept contiguous, behind the transposed view that the library expects.
            return step(state.T.contiguous(), control.T.contiguous(), self.shared[k + 1]).T

        self.controller = MPPI(
            dynamics,
            lambda state, control, k: state[:, -1],
            rows,
            torch.diag(torch.tensor(system.noise_std) ** 2),
            num_samples=samples,
            horizon=system.horizon,
            lambda_=system.sampling.temperature,
            u_min=torch.tensor(system.low),
            u_max=torch.tensor(system.high),
            U_init=torch.zeros(system.horizon, len(system.low)),
            step_dependent_dynamics=True,
        )

    def _start(self, observation, shared):
        spread = shared[..., None] if self.system.num_points > 1 else shared
        self.shared = torch.from_numpy(spread.copy())
        state, barrier = self.system.begin(observation, shared[0])
        return torch.tensor([*state.ravel(), barrier, 0])

    @torch.inference_mode()
    def __call__(self, observation):
        start = self._start(observation, self.system.shared(observation, self.generator))
        return self.controller.command(start).numpy()

    @torch.inference_mode()
    def costs(self, observation, controls, shared):
        self.controller.state = self._start(observation, shared)
        return self.controller._compute_rollout_costs(torch.tensor(controls).permute(2, 0, 1))[
            0
        ].numpy()


class _Step(torch.nn.Module):
    def __init__(self, system):
        super().__init__()
        self.system = system

    def forward(self, rows, control, shared):
        system = self.system
        shape = (system.num_points, -1) if system.num_points > 1 else (-1,)
        packed = rows[:-2].view(system.state_size, *shape)
        state, barrier, cost = system.advance(
            LIBRARY,
            [packed[i] for i in range(system.state_size)],
            rows[-2],
            [control[j] for j in range(len(system.low))],
            [shared[i] for i in range(system.shared_size)],
        )
        return torch.cat([x.reshape(-1, system.num_samples) for x in (*state, barrier, cost)])
