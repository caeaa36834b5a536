"""Compiles `car.cpp` for one agent's figures, and calls it."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from racing_env.compiler.runtime.cpu.threads import max_threads
from racing_env.track.road import road_of
from racing_env.vehicle import dynamics

# Tuned for Ice Lake, g++ 12 gathers from a table in one instruction, which is faster on AMD too.
COMPILE = "g++ -c -std=c++17 -Ofast -march=native -mtune=icelake-server -mprefer-vector-width=512"
# Linked with -Ofast, the library would make the whole process flush subnormal numbers to zero.
LINK = "g++ -shared -fopenmp car.o -o car.so"


class CppPlanner:
    def __init__(self, car):
        self.car, self.generator, self.steps = car, np.random.default_rng(0), 0
        self.plan = np.zeros((car.horizon + 1, 2), np.float32)
        self.curvature = road_of(car.model.track).curvature.values.astype(np.float32)
        vehicle, self.to_rims = car.model.vehicle, np.ones(8, np.float32)
        self.to_rims[3:5] = vehicle.front_wheel_radius, vehicle.rear_wheel_radius
        self.noise_std = self.to_rims * np.float32(car.noise.std)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "figures.h").write_text(_header(car, len(self.curvature)))
            source = Path(__file__).resolve().with_name("car.cpp")
            for command in [*COMPILE.split(), "-fopenmp", "-fPIC", "-I.", source], LINK.split():
                subprocess.run(command, cwd=folder, check=True)
            self.library = ctypes.CDLL(f"{folder}/car.so")

    def __call__(self, observation):
        self.steps += 1
        shared = self.car.shared(observation, self.generator)
        self._call("improve", observation, shared, self.plan, self.steps, max_threads())
        action, self.plan[-1] = self.plan[0].copy(), self.plan[-2]
        self.plan[:-1] = self.plan[1:]
        return action

    def costs(self, observation, controls, shared):
        found = np.empty(self.car.num_samples, np.float32)
        self._call("price", observation, shared, controls, found)
        return found

    def _call(self, name, observation, shared, *rest):
        state, barrier = self.car.begin(observation, shared[0])
        noise = np.ascontiguousarray(shared[1:].swapaxes(1, 2) * self.noise_std)
        start = np.ascontiguousarray(state.reshape(8, -1) * self.to_rims[:, None])
        arguments = start, ctypes.c_float(barrier), noise, self.curvature, *rest
        getattr(self.library, name)(
            *(ctypes.c_void_p(x.ctypes.data) if isinstance(x, np.ndarray) else x for x in arguments)
        )


def _header(car, cells):
    model, barrier, cost = car.model, car.barrier, car.model.cost
    figures = dynamics.model_parameters(model.vehicle) | {
        "pairs": dynamics.count_substeps(model.vehicle, model.dt, dynamics.PLANNING_SUBSTEP) // 2,
        "dt": model.dt,
        "length": model.track.length,
        "room": -model.constraints([0] * 8, 0)[0],
        "target_speed": cost.target_speed,
        "speed_weight": cost.speed_weight,
        "lateral_weight": cost.lateral_weight,
        "collision_cost": cost.collision_cost,
        "barrier_weight": barrier.weight if barrier else 0,
        "decay": barrier.decay if barrier else 0,
        "back_off": car.back_off,
        "temperature": car.sampling.temperature,
        "control_weight": car.sampling.control_weight,
        "steering_std": car.noise_std[0],
        "throttle_std": car.noise_std[1],
    }
    del figures["tyre_polynomial"]
    sizes = {"M": car.num_samples, "N": car.num_points, "K": car.horizon, "CELLS": cells}
    lines = [f"constexpr float {name} = {float(x)};" for name, x in figures.items()]
    return "\n".join([*lines, *(f"constexpr int {name} = {x};" for name, x in sizes.items()), ""])
