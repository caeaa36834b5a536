"""What a peer needs to know of one of our agents."""

from abc import ABC, abstractmethod

import numpy as np

from agents.planning.step import Step
from racing_env.compiler.runtime.array import memory_of


class System(ABC):
    """An agent's sizes and settings as plain numbers, and its model on any library's arrays."""

    #: The rows of `shared`.
    shared_size: int

    def __init__(self, agent):
        task = agent.task
        self.agent, self.sampling = agent, agent.sampling
        self.num_samples, self.num_points = task.num_samples, task.num_points
        self.horizon, self.state_size = task.horizon, task.model.state_size
        self.low, self.high = task.model.control_low, task.model.control_high
        self.noise_std = agent.sampling.noise_std or task.model.control_noise

    def ours(self, observation):
        """Take a step with our agent."""
        return self.agent.predict(observation)[0]

    @abstractmethod
    def shared(self, observation, generator):
        """Return what all samples have in common, for the start and each step: (K + 1, rows, N)."""

    @abstractmethod
    def begin(self, observation, shared):
        """Return the first state, (n_x, N) or without particles (n_x,), and its h. On the host."""

    @abstractmethod
    def advance(self, library, state, barrier, control, shared):
        """Return the next state, its h and the step's cost.

        Components of `state` are (N, M), or (M,) without particles. Those of `shared` broadcast.
        """

    def disagreement(self, peer, observation):
        """Return the median relative difference between a peer's rollout costs and ours."""
        self.agent.reset()
        self.ours(observation)
        task, groups, buffers, inputs = self.agent._planner.snapshot(0)
        step = Step(task, groups, memory_of(buffers, inputs, inputs))
        samples, controls = np.arange(self.num_samples, dtype=np.float32), []
        noise = [0] * len(self.low)
        for k in range(self.horizon):
            with np.errstate(over="ignore"):  # The generator's integers wrap round.
                control, noise = step.sampled_control(samples, k, noise)
            controls.append(control)
        shared = self.shared(observation, np.random.default_rng(0))
        if "draws" in buffers:
            shared = buffers["draws"].reshape(self.horizon + 1, self.num_points, -1).swapaxes(1, 2)
        theirs = peer.costs(observation, np.array(controls, np.float32), shared)
        return float(
            np.median(np.abs((theirs + self.left_out(observation)) / buffers["costs"] - 1))
        )

    def left_out(self, observation):
        """Return any cost that is the same for all samples, and that `advance` does not count."""
        return 0
