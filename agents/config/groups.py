"""The controllers' settings, in the groups in which the paper introduces them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from agents.config.declaration import Settings, setting
from racing_env.support import checks

#: The fields of `Sampling` that only MPPI's weights use.
OF_PATH_INTEGRAL = ("sampling.temperature", "sampling.control_weight", "sampling.effective_share")


@dataclass(frozen=True, kw_only=True)
class Sampling(Settings):
    """How control sequences are drawn and weighed. All after γ goes beyond the paper."""

    noise_std: Sequence[float] | None = setting(
        None,
        "the standard deviation of each control's noise, whose covariance is Σ_ε; by default the "
        "problem's `control_noise`.",
        checks.numbers,
        low=0,
    )
    temperature: float = setting(
        1.0,
        "λ. A sample that costs this much more than another gets 1/e of its weight.",
        checks.number,
        low=1e-20,
        high=1e20,
    )
    control_weight: float = setting(
        0.1,
        "γ, the weight of vᵀ·Σ_ε⁻¹·u in a rollout's cost, where v is the plan and u the sample. It "
        "pulls the controls towards zero. Annealing leaves this Σ_ε as it is.",
        checks.non_negative,
    )
    correlation: float = setting(
        0.0,
        "of a sample's control noise from one step to the next, in [0, 1).",
        checks.non_negative,
        high=0.99,
    )
    effective_share: float = setting(
        0.0,
        "λ is raised until the effective sample size is this share of M.",
        checks.non_negative,
        high=0.99,
    )
    smoothness: Sequence[float] | None = setting(
        None,
        "the weight on each control's squared change from one step to the next.",
        checks.numbers,
        low=0,
    )
    covariance: Sequence[Sequence[float]] | None = setting(
        None,
        "the whole of Σ_ε, (n_u, n_u), in place of `noise_std`.",
        checks.covariance,
        instead_of="sampling.noise_std",
    )
    correction: float = setting(
        0.0,
        "the gain of a regulator that corrects the warm start for the disturbance since the last "
        "step; 0 for none. About 1 to 2 suits most systems.",
        checks.non_negative,
        high=1e3,
    )
    saturate: bool = setting(
        False,
        "whether the samples are averaged as they were drawn, before their bounds clip them. Only "
        "then can a plan lie on a bound, as the mean of clipped samples never does.",
        checks.instance,
        kind=bool,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.covariance is not None and self.noise_std is not None:
            raise ValueError("give noise_std or covariance, not both")


@dataclass(frozen=True, kw_only=True)
class Barrier(Settings):
    """The cost C·max(0, (1 − β)·h_k − h_{k+1}) on breaking the barrier condition.

    The barrier h measures the room that is left before a constraint is broken.
    """

    weight: float = setting(
        1000.0, "C, the price of each unit by which h falls short.", checks.non_negative
    )
    decay: float = setting(
        0.05, "β, the share of h that may be given up in one step.", checks.positive, high=1
    )


@dataclass(frozen=True, kw_only=True)
class Repair(Settings):
    """S-MPPI's second layer: gradient steps that lessen the plan's barrier violation."""

    controls: int = setting(
        4, "how many of the plan's first controls are adjusted.", checks.integer, high=100
    )
    iterations: int = setting(4, "how many gradient steps are taken.", checks.integer, high=100)
    max_step: float = setting(
        0.05, "the longest step, as a share of the controls' range.", checks.positive, high=1
    )


def group(kind: type, help: str) -> Any:
    """Return the field of a setting that holds a group, by default as `kind` has it."""
    return setting(kind(), help, checks.instance, kind=kind, group=kind)
