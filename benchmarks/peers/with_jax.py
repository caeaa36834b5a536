"""A whole planning step as one jitted function, with `scan` over the horizon."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

from peers import model

_NAMES = "sin cos sqrt absolute maximum minimum where remainder rint floor".split()  # noqa: SIM905
LIBRARY = SimpleNamespace(
    **{name: getattr(jnp, name) for name in _NAMES},
    look_up=lambda values, cell: jnp.take(values, cell.astype(jnp.int32), mode="clip"),
)


class JaxPlanner:
    def __init__(self, setup):
        self.setup, self.generator = setup, np.random.default_rng(0)
        self.plan, self.key = jnp.zeros((setup.horizon, 2)), jax.random.key(0)
        self.update = jax.jit(self._update, donate_argnums=0)

    def __call__(self, observation):
        draws = model.mirrored_draws(self.setup, self.generator)
        start = model.begin(self.setup, observation, draws[0])
        action, self.plan, self.key = self.update(self.plan, self.key, *start, draws[1:])
        return np.asarray(action)

    def costs(self, observation, controls, draws):
        start = model.begin(self.setup, observation, draws[0])
        return np.asarray(jax.jit(self._costs)(*start, controls, draws[1:]))

    def _costs(self, state, barrier, controls, draws):
        """`controls` is (K, 2, M): components apart and samples last, which XLA vectorises best."""
        count = controls.shape[-1]

        def step(carry, inputs):
            state, barrier, total = carry
            control, noise = inputs
            state, barrier, cost = model.advance(
                self.setup, LIBRARY, state, barrier, list(control), list(noise[..., None])
            )
            return (state, barrier, total + cost), None

        state = [jnp.broadcast_to(x[..., None], (*x.shape, count)) for x in state]
        start = state, jnp.full(count, barrier), jnp.zeros(count)
        return jax.lax.scan(step, start, (controls, draws))[0][2]

    def _update(self, plan, key, state, barrier, draws):
        setup, (key, now) = self.setup, jax.random.split(key)
        std = jnp.array(setup.noise_std)[:, None]
        noise = jax.random.normal(now, (setup.horizon, 2, setup.num_samples))
        controls = jnp.clip(plan[..., None] + std * noise, -1, 1)
        effort = jnp.einsum("kj,kjm->m", plan / std.T**2, controls) * setup.sampling.control_weight
        costs = self._costs(state, barrier, controls, draws) + effort
        plan = controls @ jax.nn.softmax(-costs / setup.sampling.temperature)
        return plan[0], jnp.concatenate([plan[1:], plan[-1:]]), key
