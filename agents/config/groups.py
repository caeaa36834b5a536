"""The controllers' settings, in the groups in which the paper introduces them."""

from collections.abc import Sequence
from dataclasses import dataclass

from racing_env.support import checks

#: The fields of `Sampling` that only MPPI's weights use.
OF_PATH_INTEGRAL = ("sampling.temperature", "sampling.control_weight", "sampling.effective_share")


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How control sequences are drawn and weighed. All after γ goes beyond the paper.

    Attributes:
        noise_std: the standard deviation of each control's noise, whose covariance is Σ_ε; by
            default the problem's `control_noise`.
        temperature: λ. A sample that costs this much more than another gets 1/e of its weight.
        control_weight: γ, the weight of vᵀ·Σ_ε⁻¹·u in a rollout's cost, where v is the plan and u
            the sample. It pulls the controls towards zero. Annealing leaves this Σ_ε as it is.
        correlation: of a sample's control noise from one step to the next, in [0, 1).
        effective_share: λ is raised until the effective sample size is this share of M.
        smoothness: the weight on each control's squared change from one step to the next.
        covariance: the whole of Σ_ε, (n_u, n_u), in place of `noise_std`.
        correction: the gain of a regulator that corrects the warm start for the disturbance since
            the last step; 0 for none. About 1 to 2 suits most systems.
        saturate: whether the samples are averaged as they were drawn, before their bounds clip
            them. Only then can a plan lie on a bound, as the mean of clipped samples never does.
    """

    noise_std: Sequence[float] | None = None
    temperature: float = 1.0
    control_weight: float = 0.1
    correlation: float = 0.0
    effective_share: float = 0.0
    smoothness: Sequence[float] | None = None
    covariance: Sequence[Sequence[float]] | None = None
    correction: float = 0.0
    saturate: bool = False

    def __post_init__(self) -> None:
        rows = [name for name in ("noise_std", "smoothness") if getattr(self, name) is not None]
        checks.fields(self, checks.numbers, *rows, low=0)
        checks.fields(self, checks.number, "temperature", low=1e-20, high=1e20)
        checks.fields(self, checks.non_negative, "control_weight")
        checks.fields(self, checks.non_negative, "correction", high=1e3)
        checks.fields(self, checks.non_negative, "correlation", "effective_share", high=0.99)
        checks.instance("saturate", self.saturate, bool)
        if self.covariance is not None:
            checks.fields(self, checks.covariance, "covariance")
            if self.noise_std is not None:
                raise ValueError("give noise_std or covariance, not both")


@dataclass(frozen=True, kw_only=True)
class Barrier:
    """The cost C·max(0, (1 − β)·h_k − h_{k+1}) on breaking the barrier condition.

    The barrier h measures the room that is left before a constraint is broken.

    Attributes:
        weight: C, the price of each unit by which h falls short.
        decay: β, the share of h that may be given up in one step.
    """

    weight: float = 1000.0
    decay: float = 0.05

    def __post_init__(self) -> None:
        checks.fields(self, checks.non_negative, "weight")
        checks.fields(self, checks.positive, "decay", high=1)


@dataclass(frozen=True, kw_only=True)
class Repair:
    """S-MPPI's second layer: gradient steps that lessen the plan's barrier violation.

    Attributes:
        controls: how many of the plan's first controls are adjusted.
        iterations: how many gradient steps are taken.
        max_step: the longest step, as a share of the controls' range.
    """

    controls: int = 4
    iterations: int = 4
    max_step: float = 0.05

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, "controls", "iterations", high=100)
        checks.fields(self, checks.positive, "max_step", high=1)
