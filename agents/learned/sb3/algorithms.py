"""PPO and SAC with settings that suit many cheap cars and one CPU core."""

from typing import Any, NamedTuple

from stable_baselines3 import PPO, SAC
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.utils import LinearSchedule

#: Looks about 2.5 s ahead, which covers braking for a corner.
DISCOUNT = 0.98


class Recipe(NamedTuple):
    algorithm: type[PPO] | type[SAC]
    num_cars: int
    arguments: dict[str, Any]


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
