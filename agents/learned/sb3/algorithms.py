"""PPO and SAC with settings that suit many cheap cars and one CPU core."""

from typing import Any, NamedTuple

import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.utils import LinearSchedule

from agents.learned.sb3.symmetry import SymmetricPolicy

#: Looks about 2.5 s ahead, which covers braking for a corner.
DISCOUNT = 0.98
#: The standard deviations of steering and throttle in `ScheduledPPO`, at first and at last.
EXPLORATION = (0.35, 0.6), (0.22, 0.4)


class Recipe(NamedTuple):
    algorithm: type[PPO] | type[SAC]
    num_cars: int
    arguments: dict[str, Any]
    policy: Any = "MlpPolicy"


class ScheduledPPO(PPO):
    """PPO whose exploration follows a schedule: it holds for half of the run, and then shrinks.

    If it is learned, it dies out while the car is still slow. With a bonus for entropy it grows
    without bound instead, since actions are clipped, and the policy ends up jerking its controls.
    """

    def collect_rollouts(self, *arguments: Any, **keywords: Any) -> bool:
        share = min(max(2 * self._current_progress_remaining, 0), 1)
        first, last = torch.tensor(EXPLORATION).log()
        self.policy.log_std.requires_grad_(False).copy_(last.lerp(first, share))
        return super().collect_rollouts(*arguments, **keywords)


RECIPES = {
    "ppo": Recipe(
        PPO,
        num_cars=256,
        arguments={
            "n_steps": 32,
            "batch_size": 1024,
            "n_epochs": 4,
            "learning_rate": LinearSchedule(2e-3, 0, 1),
            "gamma": DISCOUNT,
            "gae_lambda": 0.9,
            "ent_coef": 0.01,  # Without it, exploration can die out before the pace is found.
            "policy_kwargs": {"net_arch": [64, 64], "log_std_init": -0.7},
        },
    ),
    # A gradient step costs as much as a thousand env steps, so there is one for 64.
    "sac": Recipe(
        SAC,
        num_cars=64,
        arguments={
            "buffer_size": 300_000,
            "learning_starts": 5_000,
            "batch_size": 512,
            "learning_rate": LinearSchedule(2e-3, 0, 1),
            "gamma": DISCOUNT,
            "tau": 0.02,
            # Naming the buffer, in place of `n_steps`, spares a false warning on each load.
            "replay_buffer_class": NStepReplayBuffer,
            "replay_buffer_kwargs": {"n_steps": 3, "gamma": DISCOUNT},
            "ent_coef": "auto_0.01",
            "target_entropy": -3.0,
            "policy_kwargs": {"net_arch": [64, 64]},
        },
    ),
}

#: For runs that draw a new race for each episode.
RANDOMISED_RECIPES = RECIPES | {
    "ppo": Recipe(
        ScheduledPPO,
        num_cars=1024,
        policy=SymmetricPolicy,
        arguments={
            "n_steps": 32,
            "batch_size": 1024,
            "n_epochs": 2,
            "learning_rate": LinearSchedule(2e-3, 0, 1),
            "gamma": 0.985,
            "gae_lambda": 0.93,
            "policy_kwargs": {
                "net_arch": [96, 96],
                "activation_fn": torch.nn.ReLU,  # On a CPU, tanh costs as much as the weights.
                "optimizer_kwargs": {"fused": True, "eps": 1e-5},
            },
        },
    ),
}
