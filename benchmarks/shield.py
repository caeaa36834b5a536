"""What the shield prevents, and what it costs: behind drivers good and bad, and during training.

Run: python benchmarks/shield.py [drivers] [needless] [training]    (the last needs the `rl` extra)
Laps are kept in --out, so the same command resumes, or prints them again without driving.
"""

import argparse
import time

import gymnasium as gym
import numpy as np
from races import slower

from agents.shielding import VectorShieldActions
from agents.study import Case, Pool, evaluate
from agents.study.table import interval, layout, number, percent, plus_minus

FIRST_SEED = 400_000  # The shield's defaults were chosen on seeds below 100.
HEADER = ["driver", "crashes", "time-outs", "collisions", "lap time, s", "steps changed", "ms"]


class FullThrottle:
    def __init__(self, env):
        pass

    def predict(self, observation, *_, **__):
        return np.array([0, 1], np.float32), None


class Random:
    def __init__(self, env, seed):
        self.generator = np.random.default_rng([seed, 1])

    def predict(self, observation, *_, **__):
        return self.generator.uniform(-1, 1, 2).astype(np.float32), None


def drivers(options):
    rows, few = [], options.laps // 10
    with Pool(options.workers) as pool:
        for name, agent, laps in [
            ("ppo", "ppo", options.laps),
            ("full throttle", FullThrottle, few),
            ("random", Random, few),
        ]:
            cases = [Case(agent, label=name), Case(agent, label=f"{name}, shielded", shield=True)]
            seeds = range(FIRST_SEED, FIRST_SEED + laps)
            results = evaluate(cases, seeds, options.out, pool=pool, extend=True)
            bare, shielded = (list(results.records(case.label)) for case in cases)
            rows += [row(results[case.label]) for case in cases]
            backup = sum(x["backup_steps"] for x in shielded) / sum(x["steps"] for x in shielded)
            print(f"{name}: no safe continuation was found at {backup:.1%} of the steps")
            if name == "ppo":
                change, error = slower(shielded, bare)
                print(f"{name}: the shield adds {change:+.2%} ± {1.96 * error:.2%} to a lap")
    print(layout(HEADER, rows))


def needless(options):
    """Count how often the shield overrules a slow driver that keeps to the middle."""
    cases = [
        Case("pure-pursuit", {"top_speed": 5}, {"process_noise": noise}, shield={"risk": risk})
        for noise in (1.0, 0.5, "physical")
        for risk in (0.0005, 0.005)
    ]
    seeds = range(FIRST_SEED, FIRST_SEED + max(options.laps // 100, 2))
    with Pool(options.workers) as pool:
        results = evaluate(cases, seeds, f"{options.out}/needless", pool=pool, extend=True)
    print(layout(HEADER, [row(results[label]) for label in results]))


def row(case):
    return [
        case.label,
        f"{case.crashed} of {case.laps}: {percent(case.crash_rate)}",
        str(case.timed_out),
        interval(case.collisions),
        plus_minus(case.lap_time),
        percent(case.intervention_share) if case.intervention_share else "",
        number(case.planning_median_ms),
    ]


def training(options):
    rows = [
        [str(seed), "on" if shielded else "off", *train(seed, shielded, options.steps)]
        for seed in range(options.runs)
        for shielded in (False, True)
    ]
    after = [f"then, of 20 laps: finished {how}" for how in ("shielded", "bare")]
    print(layout(["seed", "shield", "crashes", "episodes", "core-seconds", *after], rows))


def train(seed, shielded, steps):
    """Train stable-baselines3's PPO, and return what happened in that and afterwards."""
    import torch
    from stable_baselines3 import PPO

    from agents.learned import SB3VecEnv, VectorFeatureObservation

    torch.set_num_threads(1)

    def cars(count, shielded):
        env = gym.make_vec("RaceTrack-v0", count, autoreset_mode="SameStep")
        return SB3VecEnv(VectorFeatureObservation(VectorShieldActions(env) if shielded else env))

    def count(step, _):
        crashes.extend(step["infos"][car]["crashed"] for car in np.flatnonzero(step["dones"]))
        return True

    def finished(env):
        env.seed(FIRST_SEED)
        observations, ends = env.reset(), {}
        while len(ends) < env.num_envs:
            observations, _, done, infos = env.step(
                model.predict(observations, None, None, True)[0]
            )
            ends = {car: infos[car]["is_success"] for car in np.flatnonzero(done)} | ends
        return str(sum(ends.values()))

    crashes, started = [], time.process_time()
    model = PPO("MlpPolicy", cars(16, shielded), n_steps=128, batch_size=256, seed=seed)
    model.learn(steps, count)
    seconds = time.process_time() - started
    after = [finished(cars(20, shield)) for shield in (True, False)]
    return [str(sum(crashes)), str(len(crashes)), f"{seconds:.0f}", *after]


def main():
    sections = {section.__name__: section for section in (drivers, needless, training)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(sections)}; all by default")
    parser.add_argument("--laps", type=int, default=1000, help="of ppo; the others get a tenth")
    parser.add_argument("--steps", type=int, default=100_000, help="of each training run")
    parser.add_argument("--runs", type=int, default=3, help="training runs with and without")
    parser.add_argument("--out", default="runs/shield")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()!r}")
    for name in options.sections or sections:
        sections[name](options)


if __name__ == "__main__":
    main()
