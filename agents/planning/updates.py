"""How the samples' costs become a plan."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.planning.part import Part
from agents.planning.ranking import bisect, smallest
from agents.planning.samplers import Sampler
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import dot
from racing_env.compiler.ir.loops import least, select, total
from racing_env.support import checks

#: `effective_share` is met by this many bisections of log λ, between λ and this many times λ.
BISECTIONS, TEMPERATURE_RANGE = 14, 1e6
#: From a sample's number to its cost, or to its weight.
OfSample = Callable[[Component], Component]


@dataclass(frozen=True)
class Update(Part, ABC):
    """Gives each sample a weight. The new plan is the samples' mean under those weights."""

    @abstractmethod
    def weights(self, cost: OfSample, count: Component) -> OfSample:
        """Return the weights, given the costs of `count` samples. A cost is finite or +∞."""

    def control_cost(self, sampler: Sampler, plan: Vector, control: Vector) -> Component:
        """Return what a sample pays for one control, beyond the problem's own costs."""
        return 0

    def next_scale(self, scale: Component, spread: Component) -> Component:
        """Return the factor on one control's noise in the step's next iteration.

        `scale` is the present factor. `spread` is the samples' standard deviation under the
        weights, in the same unit: that of the sampler's own noise.
        """
        return scale

    @property
    def adapts_noise(self) -> bool:
        """Whether `next_scale` is overridden, so that the spread has to be computed."""
        return type(self).next_scale is not Update.next_scale


@dataclass(frozen=True, kw_only=True)
class PathIntegral(Update):
    """MPPI's weights, ω = exp(−(S − min S) / λ).

    Attributes:
        temperature: λ.
        control_weight: γ, the weight of vᵀ·Σ_ε⁻¹·u in a rollout's cost.
        effective_share: λ is raised until the effective sample size is this share of M.
    """

    temperature: float = 1.0
    control_weight: float = 0.1
    effective_share: float = 0.0

    def __post_init__(self) -> None:
        checks.fields(self, checks.number, "temperature", low=1e-20, high=1e20)
        checks.fields(self, checks.non_negative, "control_weight")
        checks.fields(self, checks.non_negative, "effective_share", high=0.99)

    def weights(self, cost: OfSample, count: Component) -> OfSample:
        lowest = least(count, cost)

        def weight(sample: Component, temperature: Component) -> Component:
            exponent = (lowest - cost(sample)) * (1 / temperature)
            # Smaller weights count for nothing, and their squares would be slow, subnormal numbers.
            return select(exponent > -40, np.exp(np.maximum(exponent, -40)), 0)

        def is_too_cold(temperature: Component) -> Component:
            plain, squared = total(count, lambda i: [w := weight(i, temperature), w * w])
            return plain * plain < self.effective_share * count * squared

        searches, cold = self.effective_share > 0, self.temperature
        hot = cold * select(searches, TEMPERATURE_RANGE, 1)
        _, chosen = bisect(cold, hot, select(searches, BISECTIONS, 0), is_too_cold)
        return lambda sample: weight(sample, chosen)

    def control_cost(self, sampler: Sampler, plan: Vector, control: Vector) -> Component:
        return dot([self.control_weight * x for x in sampler.precision_times(plan)], control)


@dataclass(frozen=True, kw_only=True)
class Elites(Update):
    """The cross-entropy method: the cheapest samples count equally, and set the next noise.

    Attributes:
        share: of the samples that are elites; there is always one at least.
        min_scale: the noise never falls below this share of the sampler's own.
    """

    share: float = 0.1
    min_scale: float = 0.1

    def __post_init__(self) -> None:
        checks.fields(self, checks.positive, "share", high=1)
        checks.fields(self, checks.non_negative, "min_scale", high=1)

    def weights(self, cost: OfSample, count: Component) -> OfSample:
        return smallest(np.maximum(np.rint(self.share * count), 1), count, cost)

    def next_scale(self, scale: Component, spread: Component) -> Component:
        return np.maximum(spread, self.min_scale)


@dataclass(frozen=True)
class BestSample(Update):
    """The cheapest sample alone; of several, the first."""

    def weights(self, cost: OfSample, count: Component) -> OfSample:
        lowest = least(count, cost)
        first = least(count, lambda sample: select(cost(sample) == lowest, sample, math.inf))
        return lambda sample: select(sample == first, 1, 0)
