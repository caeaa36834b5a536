"""A policy that drives the mirror image of a race as the mirror image of that race."""

import functools
from itertools import pairwise
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy

from agents.learned.race_features import mirror


class SymmetricPolicy(ActorCriticPolicy):
    """Learns about left turns from right turns, and so gets twice as much from each sample.

    Hidden units come in pairs that swap under the mirror. The weights start so, and each gradient
    is averaged with its mirror image, so they stay so. The network remains a plain one.
    """

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        trunk: Any = self.mlp_extractor
        actor: list[Any] = [*trunk.policy_net[::2], self.action_net]
        critic: list[Any] = [*trunk.value_net[::2], self.value_net]
        # The steering changes sign. The throttle and the value do not.
        for layers, signs in (actor, [-1.0, 1.0]), (critic, [1.0]):
            hidden = [torch.eye(layer.out_features).flip(0) for layer in layers[:-1]]
            mirrors = [torch.tensor(mirror()).float(), *hidden, torch.tensor(signs).diag()]
            for layer, (before, after) in zip(layers, pairwise(mirrors), strict=True):
                for values in layer.weight, layer.bias:
                    average = functools.partial(_average, before=before, after=after)
                    # The factor restores the size that averaging takes from random weights.
                    values.data = 2**0.5 * average(values.data)
                    values.register_hook(average)


def _average(values: torch.Tensor, before: torch.Tensor, after: torch.Tensor) -> torch.Tensor:
    """Return the mean of a weight or a bias and its image, given the mirrors on both its sides."""
    image = after @ values
    return (values + (image @ before if values.ndim == 2 else image)) / 2
