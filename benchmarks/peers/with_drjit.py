"""A whole planning step for the car in Dr.Jit: symbolic loops, in a frozen function."""

from types import SimpleNamespace

import drjit as dr
import numpy as np
from drjit.llvm import PCG32, Float, UInt32

from racing_env.compiler.runtime.cpu.threads import max_threads
from racing_env.track.road import road_of


class DrJitPlanner:
    def __init__(self, car):
        dr.set_thread_count(max_threads())
        self.car, self.generator = car, np.random.default_rng(0)
        self.plan = dr.zeros(Float, 2 * car.horizon)
        self.random = PCG32(car.num_samples * car.horizon)
        self.curvature = Float(road_of(car.model.track).curvature.values.astype(np.float32))
        self.update = dr.freeze(self._update)

    def __call__(self, observation):
        inputs = self._upload(observation, self.car.shared(observation, self.generator))
        action, self.plan = self.update(self.plan, self.random, *inputs)
        return action.numpy()

    def costs(self, observation, controls, shared):
        steering, throttle = (Float(controls[:, j].ravel()) for j in range(2))
        return self._costs(steering, throttle, *self._upload(observation, shared)).numpy()

    def _upload(self, observation, shared):
        state, barrier = self.car.begin(observation, shared[0])
        start = np.append(state, barrier)
        return Float(start), Float(shared[1:].ravel()), self.curvature

    def _costs(self, steering, throttle, start, draws, curvature):
        """The controls are (K, M). Particles do not meet, so one loop has a lane for each."""
        car, library = self.car, _library(curvature)
        samples, points, horizon = car.num_samples, car.num_points, car.horizon
        lane = dr.arange(UInt32, points * samples)
        sample, point = lane // points, lane % points
        state = [dr.gather(Float, start, i * points + point) for i in range(8)]
        barrier = dr.gather(Float, start, dr.full(UInt32, 8 * points, samples))
        paths = [dr.empty(Float, horizon * points * samples) for _ in range(3 * (points > 1))]

        def move(k, state):
            control = [dr.gather(Float, u, k * samples + sample) for u in (steering, throttle)]
            noise = [dr.gather(Float, draws, (k * 8 + i) * points + point) for i in range(8)]
            return car.move(library, state, control, noise)

        def alone(k, state, barrier, total):
            state = move(k, state)
            barrier, cost = car.price(library, state[0], state[6], None, barrier)
            return k + 1, state, barrier, total + cost

        def record(k, state):
            state = move(k, state)
            for path, x in zip(paths, (state[0], state[6], state[6] ** 2), strict=True):
                dr.scatter(path, x, k * (points * samples) + lane)
            return k + 1, state

        def price(k, barrier, total):
            at = k * samples + dr.arange(UInt32, samples)
            v_x, e_y, square = (dr.gather(Float, each, at) / points for each in sums)
            barrier, cost = car.price(library, v_x, e_y, dr.maximum(square - e_y**2, 0), barrier)
            return k + 1, barrier, total + cost

        zero = dr.zeros(Float, samples)
        if points == 1:
            return _repeat(horizon, alone, state, barrier, zero)[-1]
        _repeat(horizon, record, state)
        sums = [dr.block_sum(path, points) for path in paths]
        return _repeat(horizon, price, barrier, zero)[-1]

    def _update(self, plan, random, *inputs):
        car, samples = self.car, self.car.num_samples
        lane = dr.arange(UInt32, car.horizon * samples)
        k, sample = lane // samples, lane % samples
        radius = dr.sqrt(-2 * dr.log(1 - random.next_float32()))
        units = dr.sincos(2 * dr.pi * random.next_float32())
        centres = [dr.gather(Float, plan, 2 * k + j) for j in range(2)]
        rows = zip(centres, car.noise_std, units, strict=True)
        controls = [dr.clip(v + std * radius * unit, -1, 1) for v, std, unit in rows]
        dr.eval(controls, random)
        costs = self._costs(*controls, *inputs) + self._effort(plan, controls)
        dr.eval(costs)
        weights = dr.exp((dr.min(costs) - costs) / car.sampling.temperature)
        dr.eval(weights)
        shares = dr.gather(Float, weights, sample) / dr.sum(weights)
        means = [dr.block_sum(shares * u, samples) for u in controls]
        entry = dr.arange(UInt32, 2 * car.horizon)

        def pick(entry, k):
            return dr.select(entry % 2 == 0, *(dr.gather(Float, mean, k) for mean in means))

        following = dr.minimum(entry // 2 + 1, car.horizon - 1)
        return pick(dr.arange(UInt32, 2), UInt32(0)), pick(entry, following)

    def _effort(self, plan, controls):
        car, sample = self.car, dr.arange(UInt32, self.car.num_samples)

        def add(k, total):
            for j, (u, std) in enumerate(zip(controls, car.noise_std, strict=True)):
                pull = dr.gather(Float, plan, 2 * k + j) * (car.sampling.control_weight / std**2)
                total = total + pull * dr.gather(Float, u, k * car.num_samples + sample)
            return k + 1, total

        return _repeat(car.horizon, add, dr.zeros(Float, car.num_samples))[0]


def _repeat(count, body, *state):
    return dr.while_loop((UInt32(0), *state), lambda k, *_: k < count, body, mode="symbolic")[1:]


def _library(table):
    return SimpleNamespace(
        **{name: getattr(dr, name) for name in ["sqrt", "rsqrt", "maximum", "minimum", "floor"]},
        cos=lambda x: dr.sincos(x)[1],
        sin=lambda x: dr.sincos(x)[0],
        absolute=dr.abs,
        where=dr.select,
        look_up=lambda values, cell: dr.gather(
            Float, table, dr.minimum(UInt32(cell), len(values) - 1)
        ),
    )
