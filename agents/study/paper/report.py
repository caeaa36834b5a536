"""Table 1 and the barrier condition's rate, beside the paper's."""

from agents.study import table
from agents.study.paper.design import SATISFACTION, TABLE
from agents.study.results import Results


def report(results: Results) -> str:
    """Return both as Markdown."""
    safety, pace, barrier = [], [], []
    for controller, paper in TABLE.items():
        name, ours = controller.name, results[controller.case().label]
        crashes = table.interval(ours.crash_rate, 0, 100, "%")
        collisions = table.interval(ours.collisions, 0, 100, "%")
        laps = f"{ours.laps}, {ours.failed} failed" if ours.failed else str(ours.laps)
        safety.append(
            [name, laps, crashes, f"{paper.crashes}%", collisions, f"{paper.collisions}%"]
        )
        pace.append(
            [
                name,
                str(ours.timed_out),
                table.plus_minus(ours.lap_time),
                table.number(ours.steering_change.value),
                table.number(1e3 / ours.planning_median_ms, 0),
                str(paper.rate),
            ]
        )
        barrier.append(
            [
                name,
                table.percent(ours.barrier_share, 2),
                table.percent(ours.planned_barrier_share, 2),
                f"{SATISFACTION:.1%}" if controller.particles else "-",
            ]
        )
    return "\n\n".join(
        [
            "Table 1, with 95% intervals. Collisions are counted for each 100 laps.",
            table.layout(["controller", "laps", "crashes", "paper", "collisions", "paper"], safety),
            "Our rate is from the median step of one worker, and the paper's from an RTX 2060 GPU.",
            table.layout(
                ["controller", "time-outs", "lap time, s", "steering change", "Hz", "paper"], pace
            ),
            "Steps that meet the barrier condition:",
            table.layout(["controller", "observed", "planned", "paper"], barrier),
        ]
    )
