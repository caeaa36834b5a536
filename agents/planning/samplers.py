"""How controls are drawn."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from agents.planning.context import StepContext
from agents.planning.model import Model
from agents.planning.part import Part
from agents.planning.values import Group
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import dot, pack, square, triangle
from racing_env.compiler.ir.loops import select
from racing_env.support import checks

#: Returns so many independent standard normal draws. Call it once for each sample and step.
Normals = Callable[[int], list[Component]]


@dataclass(frozen=True)
class Sampler(Part, ABC):
    """Draws the noise ε that turns the plan v into a sample's controls u = v + ε."""

    @abstractmethod
    def perturbation(
        self, normals: Normals, sample: Component, k: Component, last: Vector
    ) -> tuple[Vector, Vector]:
        """Return ε for a sample at step k, and what to get back as `last` at the next step.

        `last` has an entry for each control, and starts as zeros.
        """

    def centre(self, step: StepContext, sample: Component, k: Component) -> Vector:
        """Return the control that a sample's noise is added to: by default the plan's."""
        return step.arrays["centre"].row(k)

    @property
    @abstractmethod
    def scales(self) -> Vector:
        """The standard deviation of each entry of ε."""

    @abstractmethod
    def precision_times(self, control: Vector) -> Vector:
        """Return Σ_ε⁻¹ times a control."""


@dataclass(frozen=True, kw_only=True)
class Gaussian(Sampler):
    """Normal noise with the covariance Σ_ε, perhaps correlated from one step to the next.

    Override `draw` for another distribution.

    Attributes:
        std: the root of Σ_ε's diagonal; by default the problem's `control_noise`.
        covariance: the whole of Σ_ε, (n_u, n_u), in place of `std`.
        correlation: ρ, in z_k = ρ·z_{k−1} + √(1 − ρ²)·(a fresh draw).
        include_plan: whether the first sample is the plan itself.
    """

    std: Sequence[float] | None = None
    covariance: Sequence[Sequence[float]] | None = None
    correlation: float = 0.0
    include_plan: bool = False

    derived_from = ("std", "covariance")

    def __post_init__(self) -> None:
        checks.fields(self, checks.non_negative, "correlation", high=0.99)
        if self.std is not None:
            checks.fields(self, checks.numbers, "std", low=0)
        if self.covariance is not None:
            checks.fields(self, checks.covariance, "covariance")
            if self.std is not None:
                raise ValueError("give the control noise's std or its covariance, not both")

    def derive(self, model: Model) -> Group:
        size = model.control_size
        if self.covariance is None:
            std = self.std or model.control_noise
            if len(std) != size:
                raise ValueError(f"noise_std must have shape ({size},), got ({len(std)},)")
            root = [[std[i] * (i == j) for j in range(size)] for i in range(size)]
            # A control without noise is the same in every sample, so it adds nothing.
            precision = [x and x**-2 for row in root for x in row]
        else:
            matrix = checks.array("covariance", self.covariance, (size, size))
            std, root = np.sqrt(matrix.diagonal()).tolist(), np.linalg.cholesky(matrix).tolist()
            precision = np.linalg.inv(matrix).ravel().tolist()
        return {
            "scales": tuple(std),
            "root": tuple(pack(root)),
            "precision": tuple(precision),
            "renewal": math.sqrt(1 - self.correlation**2),
        }

    def draw(self, normals: Normals, size: int) -> Vector:
        """Return `size` independent numbers with zero mean and unit variance."""
        return normals(size)

    def perturbation(
        self, normals: Normals, sample: Component, k: Component, last: Vector
    ) -> tuple[Vector, Vector]:
        renewal = select(k > 0, self.derived.renewal, 1)
        fresh = self.draw(normals, len(last))
        unit = [
            renewal * new + self.correlation * old for new, old in zip(fresh, last, strict=True)
        ]
        if self.include_plan:
            unit = [select(sample > 0, z, 0) for z in unit]
        return [dot(row, unit) for row in triangle(self.derived.root, len(last))], unit

    @property
    def scales(self) -> Vector:
        return self.derived.scales

    def precision_times(self, control: Vector) -> Vector:
        return [dot(row, control) for row in square(self.derived.precision, len(control))]
