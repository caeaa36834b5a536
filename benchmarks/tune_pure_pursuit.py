"""Tune pure pursuit on the default env, and print the settings that `PurePursuit` ships.

Run: python benchmarks/tune_pure_pursuit.py    (needs the `tune` extra)
It uses seeds below 10,000 only. Nothing is timed, so the result repeats.
"""

import argparse
import math

from agents.controllers.pure_pursuit import PurePursuit
from agents.learned.laps import Score, score
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.support.extras import require

RANGES = {
    "lookahead": (0.2, 4.0),
    "lookahead_time": (0.0, 0.8),
    "steering_gain": (0.8, 4.0),
    "slip_share": (0.0, 1.0),
    "yaw_damping": (0.0, 0.3),
    "cornering": (0.4, 1.0),
    "braking": (0.1, 0.6),
    "top_speed": (6.0, 14.0),
    "speed_gain": (0.05, 1.0),
}
#: Seconds that a collision and an unfinished lap count for.
COLLISION_TIME, FAILURE_TIME = 2.0, 60.0
SEARCH_LAPS, FINAL_LAPS, FINALISTS = 64, 512, 8


def loss(result: Score) -> float:
    if math.isnan(result.lap_time):
        return 3 * FAILURE_TIME - result.episode_return / 10
    failures = FAILURE_TIME * (1 - result.finish_rate)
    return result.lap_time + COLLISION_TIME * result.collisions + failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    optuna = require("optuna", "tune")
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    def drive(values: dict[str, float], env: RaceTrackVectorEnv, seed: int) -> Score:
        return score(PurePursuit(env, **values), env, seed)

    search = RaceTrackVectorEnv(SEARCH_LAPS)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, multivariate=True))
    for _ in range(parser.parse_args().trials):
        trial = study.ask()
        values = {
            name: trial.suggest_float(name, *ends, step=0.01) for name, ends in RANGES.items()
        }
        study.tell(trial, loss(drive(values, search, 0)))

    # The best of many trials on few laps is partly luck, so the leaders race again on new seeds.
    final = RaceTrackVectorEnv(FINAL_LAPS)
    leaders = [trial.params for trial in sorted(study.trials, key=lambda t: t.value)[:FINALISTS]]
    results = [(drive(values, final, 1000), values) for values in leaders]
    result, values = min(results, key=lambda pair: loss(pair[0]))
    print(PurePursuit(final, **{name: round(value, 2) for name, value in values.items()}))
    print(result)


if __name__ == "__main__":
    main()
