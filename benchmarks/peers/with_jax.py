"""A whole planning step as one jitted function, with `scan` over the horizon."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

_NAMES = "sin cos sqrt absolute maximum minimum where rint floor".split()  # noqa: SIM905
LIBRARY = SimpleNamespace(
    **{name: getattr(jnp, name) for name in _NAMES},
    rsqrt=jax.lax.rsqrt,
    look_up=lambda values, cell: jnp.take(values, cell.astype(jnp.int32), mode="clip"),
)


class JaxPlanner:
    def __init__(self, system):
        self.system, self.generator = system, np.random.default_rng(0)
        self.plan, self.key = jnp.zeros((system.horizon, len(system.low))), jax.random.key(0)
        self.update = jax.jit(self._update, donate_argnums=0)

    def __call__(self, observation):
        shared = self.system.shared(observation, self.generator)
        start = self.system.begin(observation, shared[0])
        action, self.plan, self.key = self.update(self.plan, self.key, *start, shared[1:])
        return np.asarray(action)

    def costs(self, observation, controls, shared):
        start = self.system.begin(observation, shared[0])
        return np.asarray(jax.jit(self._costs)(*start, controls, shared[1:]))

    def _costs(self, state, barrier, controls, shared):
        """`controls` is (K, n_u, M): samples last, which XLA vectorises best."""
        count = controls.shape[-1]

        def step(carry, inputs):
            state, barrier, total = carry
            control, common = inputs
            state, barrier, cost = self.system.advance(
                LIBRARY,
                state,
                barrier,
                list(control),
                list(common[..., None] if state[0].ndim > 1 else common),
            )
            return (state, barrier, total + cost), None

        state = [jnp.broadcast_to(x[..., None], (*x.shape, count)) for x in state]
        start = state, jnp.full(count, barrier), jnp.zeros(count)
        return jax.lax.scan(step, start, (controls, shared))[0][2]

    def _update(self, plan, key, state, barrier, shared):
        system, (key, now) = self.system, jax.random.split(key)
        std, low, high = (
            jnp.array(x)[:, None] for x in (system.noise_std, system.low, system.high)
        )
        noise = jax.random.normal(now, (*plan.shape, system.num_samples))
        controls = jnp.clip(plan[..., None] + std * noise, low, high)
        effort = jnp.einsum("kj,kjm->m", plan / std.T**2, controls) * system.sampling.control_weight
        costs = self._costs(state, barrier, controls, shared) + effort
        plan = controls @ jax.nn.softmax(-costs / system.sampling.temperature)
        return plan[0], jnp.concatenate([plan[1:], plan[-1:]]), key
