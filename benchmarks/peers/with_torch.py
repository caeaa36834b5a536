"""pytorch-mppi, with the particles, the barrier and the step's cost carried in its state."""

from types import SimpleNamespace

import numpy as np
import torch
from pytorch_mppi import MPPI

from peers import model

LIBRARY = SimpleNamespace(
    sin=torch.sin,
    cos=torch.cos,
    sqrt=torch.sqrt,
    absolute=torch.abs,
    where=torch.where,
    rint=torch.round,
    floor=torch.floor,
    remainder=torch.remainder,
    maximum=torch.clamp_min,
    minimum=torch.clamp_max,
    look_up=lambda values, cell: torch.take(
        torch.from_numpy(values), cell.long().clamp(0, len(values) - 1)
    ),
)


class TorchPlanner:
    """With `compiled`, the step goes through `torch.compile`, as in pytorch-mppi's `compile()`."""

    def __init__(self, setup, compiled):
        self.setup, self.generator = setup, np.random.default_rng(0)
        traced = torch.fx.symbolic_trace(_Step(setup))
        traced.graph.eliminate_dead_code()  # the cost's terms that have no weight
        traced.recompile()
        step = torch.compile(traced, dynamic=False) if compiled else traced
        rows, samples = 8 * setup.num_points + 2, setup.num_samples

        def dynamics(state, control, k):
            # Components are kept contiguous, behind the transposed view that the library expects.
            return step(state.T.contiguous(), control.T.contiguous(), self.draws[k + 1]).T

        self.controller = MPPI(
            dynamics,
            lambda state, control, k: state[:, -1],
            rows,
            torch.diag(torch.tensor(setup.noise_std) ** 2),
            num_samples=samples,
            horizon=setup.horizon,
            lambda_=setup.sampling.temperature,
            u_max=torch.ones(2),
            U_init=torch.zeros(setup.horizon, 2),
            step_dependent_dynamics=True,
        )

    def _start(self, observation, draws):
        self.draws = torch.from_numpy(draws[..., None].copy())
        state, barrier = model.begin(self.setup, observation, draws[0])
        return torch.tensor([*state.ravel(), barrier, 0])

    @torch.inference_mode()
    def __call__(self, observation):
        start = self._start(observation, model.mirrored_draws(self.setup, self.generator))
        return self.controller.command(start).numpy()

    @torch.inference_mode()
    def costs(self, observation, controls, draws):
        self.controller.state = self._start(observation, draws)
        return self.controller._compute_rollout_costs(torch.tensor(controls).permute(2, 0, 1))[
            0
        ].numpy()


class _Step(torch.nn.Module):
    def __init__(self, setup):
        super().__init__()
        self.setup = setup

    def forward(self, rows, control, draws):
        setup = self.setup
        shape = (setup.num_points, -1) if setup.has_particles else (-1,)
        packed = rows[:-2].view(8, *shape)
        state, barrier, cost = model.advance(
            setup,
            LIBRARY,
            [packed[i] for i in range(8)],
            rows[-2],
            [control[0], control[1]],
            [draws[i] for i in range(8)],
        )
        return torch.cat([x.reshape(-1, setup.num_samples) for x in (*state, barrier, cost)])
