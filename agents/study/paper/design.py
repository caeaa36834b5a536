"""The cases behind the paper's table and figures. A point that several show is driven once."""

from typing import NamedTuple

from agents.study.cases import Case

#: The controllers' defaults were chosen on seeds below 10,000.
FIRST_SEED = 100_000
LAPS, QUICK_LAPS = 100, 4
#: The paper's q_ey, except where it is swept.
LATERAL_WEIGHT = 0.1
#: The share of steps in which the paper's BSS-MPPI meets the barrier condition.
SATISFACTION = 0.987


class Controller(NamedTuple):
    """A controller and its sizes: M control samples and, for BSS-MPPI, N particles."""

    agent: str
    samples: int
    particles: int | None = None

    @property
    def name(self) -> str:
        size = f"{self.samples:,}×{self.particles}" if self.particles else f"{self.samples:,}"
        return f"{self.agent.upper()} {size}"

    def case(self, lateral_weight: float = LATERAL_WEIGHT) -> Case:
        settings: dict[str, float | str] = {
            "num_samples": self.samples,
            "horizon": 20,
            "cost.target_speed": 6,
            "cost.lateral_weight": lateral_weight,
        }
        if self.particles:
            settings |= {"num_particles": self.particles, "propagation": "gaussian"}
        return Case(
            self.agent,
            settings,
            label=f"{self.name} q_ey={lateral_weight:g}",
            paths=self in OVERLAY and lateral_weight == LATERAL_WEIGHT,
        )


class Published(NamedTuple):
    """A row of the paper's Table 1."""

    crashes: int  # in 100 laps
    collisions: int
    rate: float  # planning steps a second, on an RTX 2060


TABLE = {
    Controller("mppi", 30_000): Published(93, 230, 58.1),
    Controller("s-mppi", 5_000): Published(8, 13, 55.3),
    Controller("s-mppi", 20_000): Published(8, 13, 42.9),
    Controller("bss-mppi", 100, 50): Published(4, 10, 43.1),
    Controller("bss-mppi", 500, 40): Published(0, 1, 39.7),
    Controller("bss-mppi", 1_000, 20): Published(0, 2, 39.1),
}
OVERLAY = Controller("s-mppi", 5_000), Controller("bss-mppi", 500, 40)
LATERAL_WEIGHTS, FEWER_WEIGHTS = (0.1, 1, 3, 10, 40), (0.1, 3, 40)
SWEPT = {
    Controller("s-mppi", 5_000): LATERAL_WEIGHTS,
    Controller("s-mppi", 20_000): FEWER_WEIGHTS,
    Controller("bss-mppi", 100, 50): LATERAL_WEIGHTS,
}
SAMPLES, PARTICLES = (10, 30, 100, 300), (2, 5, 15, 50)


def table_cases() -> list[Case]:
    return [controller.case() for controller in TABLE]


def all_cases(quick: bool = False) -> list[Case]:
    """Return the table's cases and then the figures'; if `quick`, on coarser grids."""
    sweep = [
        each.case(weight) for each in SWEPT for weight in (FEWER_WEIGHTS if quick else SWEPT[each])
    ]
    samples = SAMPLES[::2] if quick else SAMPLES
    heatmap = [Controller("bss-mppi", m, n).case() for m in samples for n in PARTICLES]
    return list({case.label: case for case in [*table_cases(), *sweep, *heatmap]}.values())
