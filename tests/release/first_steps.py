"""The first steps of each controller and of the env, taken through the public interface alone.

A closed loop magnifies rounding, so an agent is shown the recorded observations and the env is
given fixed actions. A case keeps its name and its meaning for as long as a record holds it.
"""

from collections import defaultdict

import gymnasium as gym
import numpy as np

from agents import Problem, RacingTerms, Shielded, Table, interpolate, make_agent
from racing_env import (
    Estimator,
    GaussianNoise,
    NoiseModel,
    RoughEdges,
    SlipperyStretch,
    StudentTNoise,
    Vehicle,
)

STEPS, ENV_STEPS, COSTS_KEPT = 3, 6, 64
#: Heading for the left edge just before the start line, so that the barrier and the repair act.
AT_THE_EDGE = [5.0, 0, 0, 52.6, 55.6, 0.15, 0.9, -3.0]
#: Where few samples collide, so that the cost's small terms show and many samples have weight.
CALM = [3.0, 0, 0, 31.6, 33.3, 0, 0.2, -3.0]
ROUGH = SlipperyStretch(160, 3, base=RoughEdges(base=StudentTNoise()))

ENVS = {
    "paper": {},
    "late": {"action_delay": 2},
    "rough": {"process_noise": ROUGH},
    "exact": {"process_noise": 0.25, "sensor_noise": 0},
    "small": {"vehicle": "f1tenth", "track": "oval", "process_noise": 0.5, "dt": 0.04},
    "dirt": {"vehicle": "autorally-dirt", "track": "random:3", "random_start": True},
    "slow-steering": {"vehicle": Vehicle(steering_rate=2, steering_lag=0.08, delay=0.05)},
    "wet": {"grip": "0.6..1,fade=0.3,patches=2", "process_noise": "physical"},
    "traffic": {"obstacles": 12, "opponents": 2, "process_noise": "physical"},
}


class Gusts(NoiseModel):
    """Skewed, with a mean that is not zero."""

    num_draws = 2

    def sample(self, state, draws):
        return [0.02 * draws[0] ** 2, 0.03 * draws[1]]


def cart():
    return Problem(
        state_size=2,
        control_low=[-2],
        control_high=[2],
        dynamics=lambda x, u, w: [x[0] + 0.1 * x[1], x[1] + 0.1 * u[0] + w[0]],
        running_cost=lambda x, u: (x[0] - 1) ** 2,
        constraints=lambda x: [x[0] - 0.8],
        noise=GaussianNoise([0.05]),
    )


def robot():
    """Sets every field of a `Problem`, and has a control that cannot be zero."""
    toll = Table([0.0, 0.5, 1.0, 0.25], 8.0)
    return Problem(
        state_size=3,
        control_low=[0.2, -1],
        control_high=[1.5, 1],
        dynamics=lambda x, u, w: [
            x[0] + 0.1 * u[0] * np.cos(x[2]) + w[0],
            x[1] + 0.1 * u[0] * np.sin(x[2]),
            x[2] + 0.1 * u[1] + w[1],
        ],
        running_cost=lambda x, u: np.hypot(x[0] - 3, x[1]) + 0.1 * u[1] ** 2 + toll(x[0]),
        terminal_cost=lambda x: 5 * x[1] ** 2,
        constraints=lambda x: [0.3 - np.hypot(x[0] - 1.2, x[1] - 0.3), x[1] - 1, -1 - x[1]],
        noise=Gusts(),
        violation_cost=50,
        barrier=lambda h: np.minimum(h[0], h[1] * h[2]),
        control_noise=[0.3, 0.4],
        fallback=[0.2, 0],
    )


def rover():
    """Has parameters, a map, matrices, and a constraint that is itself uncertain."""
    drift, hills = np.array([[1, 0.02], [-0.02, 1]]), np.arange(16.0).reshape(4, 4) % 5
    return Problem(
        state_size=2,
        control_low=[-1, -1],
        control_high=[1, 2],
        dynamics=lambda x, u, w: drift @ x + 0.1 * u + w,
        running_cost=lambda x, u, p: np.sum((x - p.path[p.k]) ** 2) + interpolate(p.hills, x),
        constraints=lambda x, p: [0.3 - np.linalg.norm(x - p.rock)],
        constraint_variance=lambda x, p: [1e-4 * p.k],
        noise=GaussianNoise([0.02, 0.03]),
        parameters={"path": np.linspace([1, 1], [2, 2.5], 20), "hills": hills, "rock": [1.2, 1]},
        tolerances=[0.2, 0.1],
    )


#: Each system, with the mean and the covariance that it starts from.
PROBLEMS = {
    "cart": (cart, [0.3, 0.4], [[4e-4, 1e-4], [1e-4, 9e-4]]),
    "robot": (robot, [0.5, 0.1, 0.1], np.diag([4e-4, 4e-4, 1e-3])),
    "rover": (rover, [0.6, 0.7], np.diag([4e-4, 9e-4])),
}

FEW = {"num_samples": 130}
SMOOTH = FEW | {
    "sampling.correlation": 0.7,
    "sampling.effective_share": 0.1,
    "sampling.smoothness": (3, 1),
}
FAST = {"cost.progress_weight": 1, "cost.extra_margin": 0.2, "cost.look_ahead": 0.1}
WEIGHTS = {
    "horizon": 12,
    "cost.target_speed": 7,
    "cost.speed_weight": 3,
    "cost.lateral_weight": 2,
    "cost.heading_weight": 4,
    "cost.slip_weight": 0.5,
    "cost.yaw_rate_weight": 0.3,
    "cost.collision_cost": 200,
    "sampling.noise_std": (0.3, 0.2),
    "sampling.temperature": 5,
    "sampling.control_weight": 0.4,
    "barrier.weight": 300,
    "barrier.decay": 0.1,
}
REPAIR = {"repair.controls": 6, "repair.iterations": 2, "repair.max_step": 0.1}
TERMS = RacingTerms(
    running_cost=lambda x, u, p: p.price * u[0] ** 2,
    constraints=lambda x, p: [x.v_x - 5.5, -0.2 - x.e_y],
    parameters={"price": 3.0},
)
CLOSED_LOOP = FEW | {"propagation": "closed-loop", "num_particles": 8}
ANNEALED = {"iterations": 2, "annealing": 0.7, "sampling.covariance": [[0.04, 0.01], [0.01, 0.09]]}

#: The system, the agent and its settings. A preset may be retuned, so its file is in the record.
#: "…-batch" plans for three rows at a time, and "…-calm" starts from `CALM` with a first plan.
CASES = {
    "mppi": ("paper", "mppi", {}),
    "mppi-calm": ("paper", "mppi", FEW | {"cost.target_speed": 3}),
    "mppi-late-smooth": ("late", "mppi", SMOOTH),
    "mppi-preset": ("paper", "mppi-fast.json", {}),
    "s-mppi": ("paper", "s-mppi", {}),
    "s-mppi-no-repair": ("paper", "s-mppi", FEW | {"repair": False}),
    "s-mppi-late-weights": ("late", "s-mppi", FEW | WEIGHTS | REPAIR),
    "s-mppi-calm": ("paper", "s-mppi", FEW | {"cost.target_speed": 3}),
    "s-mppi-batch": ("paper", "s-mppi", FEW),
    "s-mppi-preset": ("paper", "s-mppi-fast.json", {}),
    "particles": ("paper", "bss-mppi", {}),
    "particles-calm": ("paper", "bss-mppi", FEW | WEIGHTS),
    "particles-batch": ("paper", "bss-mppi", FEW | {"risk": (0.01, 0.2)}),
    "particles-rough": ("rough", "bss-mppi", FEW | {"num_particles": 33}),
    "particles-late": ("late", "bss-mppi", FEW | {"total_risk": 0.3, "back_off": "cantelli"}),
    "particles-exact": ("exact", "bss-mppi", FEW),
    "particles-small-car": ("small", "bss-mppi", FEW | {"num_particles": 8}),
    "particles-wrong-car": ("dirt", "bss-mppi", FEW | {"vehicle": "autorally"}),
    "gaussian": ("paper", "bss-mppi", FEW | {"propagation": "gaussian"}),
    "unscented": ("rough", "bss-mppi", SMOOTH | {"propagation": "unscented"}),
    "feedback": ("rough", "bss-mppi", SMOOTH | FAST | {"propagation": "feedback"}),
    "feedback-preset": ("paper", "bss-mppi-fast.json", {}),
    "cart-mppi": ("cart", "mppi", FEW | {"action_delay": 1}),
    "cart-particles-batch": ("cart", "bss-mppi", FEW | {"risk": 0.01, "barrier.decay": 0.3}),
    "robot-s-mppi": ("robot", "s-mppi", FEW),
    **{
        f"robot-{mode}": ("robot", "bss-mppi", FEW | {"propagation": mode, "barrier.decay": 0.3})
        for mode in ("particles", "gaussian", "unscented", "feedback")
    },
    # Since 0.2.0, whose fast preset is closed-loop. "feedback-preset" runs that in its record.
    "cem-calm": ("paper", "cem", FEW | {"cost.target_speed": 3, "iterations": 2}),
    "predictive-sampling": ("paper", "predictive-sampling", FEW),
    "cvar-mppi": ("paper", "cvar-mppi", FEW | {"num_particles": 10, "risk": 0.3}),
    "mppi-annealed-calm": ("paper", "mppi", FEW | ANNEALED | {"cost.target_speed": 3}),
    "closed-loop-late": ("late", "bss-mppi", CLOSED_LOOP | {"sampling.correction": 1}),
    "particles-slow-steering": ("slow-steering", "bss-mppi", FEW),
    "particles-terms": ("paper", "bss-mppi", FEW | {"terms": TERMS}),
    "preset-wet": ("wet", "bss-mppi-fast.json", {}),
    "preset-traffic": ("traffic", "bss-mppi-fast.json", {}),
    "rover-closed-loop": ("rover", "bss-mppi", CLOSED_LOOP | {"barrier.decay": 0.3}),
}


def observations_for(name):
    """Return what a case's agent is to see."""
    start = CALM if name.endswith("-calm") else AT_THE_EDGE
    rows = [_observe(CASES[name][0], start, seed) for seed in range(3)]
    return np.stack(rows, axis=1) if name.endswith("-batch") else rows[0]


def _observe(system, start, seed):
    if system in PROBLEMS:
        _, mean, covariance = PROBLEMS[system]
        means = [np.add(mean, 0.03 * step - 0.05 * seed) for step in range(STEPS)]
        return np.float32([[*mean, *np.ravel(covariance)] for mean in means])
    env = gym.make("RaceTrack-v0", **ENVS[system])
    start = np.array(start)
    start[3:5] *= 0.095 / env.unwrapped.vehicle.front_wheel_radius
    start[7] += env.unwrapped.track.length
    first, _ = env.reset(seed=seed, options={"state": start})
    return np.array([first, *(env.step(np.float32([-0.2, 0.3]))[0] for _ in range(STEPS - 1))])


def plan(name, observations, presets, **changes):
    """Return what a case's agent makes of the observations. `presets` is the presets' folder."""
    system, agent, settings = CASES[name]
    env = PROBLEMS[system][0]() if system in PROBLEMS else gym.make("RaceTrack-v0", **ENVS[system])
    source = presets / agent if agent.endswith(".json") else agent
    agent = make_agent(source, env, **{"seed": 0, "device": "cpu"} | settings | changes)
    if name.endswith("-calm"):
        agent.reset(controls=np.tile([-0.05, 0.2], (settings.get("horizon", 20), 1)))
    found = defaultdict(list)
    for step, observation in enumerate(observations):
        # A batch's middle row begins a new episode at the last step.
        starts = [False, step == STEPS - 1, False] if observation.ndim == 2 else None
        found["actions"].append(agent.predict(observation, episode_start=starts)[0])
        last = agent.plan
        found["costs"].append(last.costs[:COSTS_KEPT])
        found["controls"].append(last.controls)
        if step == 0:
            found["last_mean"], found["last_spread"] = last.means[-1], last.spreads[-1]
    return {key: np.float32(value) for key, value in found.items()}


def drive(name):
    """Return the env's first steps from a seeded start."""
    env = gym.make("RaceTrack-v0", **ENVS[name])
    observation, info = env.reset(seed=7)
    rows = [(observation, info["state"], info["pose"], 0)]
    for step in range(ENV_STEPS):
        observation, reward, _, _, info = env.step(np.float32([0.5 - 0.2 * step, 1 - 0.3 * step]))
        rows.append((observation, info["state"], info["pose"], reward))
    columns = map(np.float32, zip(*rows, strict=True))
    return dict(zip(("observations", "states", "poses", "rewards"), columns, strict=True))


def estimate():
    """Return the estimator's beliefs, from readings of a seeded drive."""
    env = gym.make("RaceTrack-v0", process_noise="physical")
    estimator, (_, info), beliefs = Estimator(env), env.reset(seed=7), []
    for step in range(ENV_STEPS):
        now, state, action = info["time"], info["state"], [0.5 - 0.2 * step, 0.6]
        estimator.observe(now, pose=info["pose"], yaw_rate=state[2], wheel_speeds=state[3:5])
        beliefs.append(estimator.observation(now))
        estimator.command(now, action)
        info = env.step(action)[-1]
    return {"beliefs": np.float32(beliefs)}


def shield():
    """Return what a shield makes of a cart's push towards its limit."""

    class Pushing:
        def predict(self, *_):
            return np.float32([2]), None

    shielded = Shielded(Pushing(), cart(), seed=0, device="cpu", horizon=10)
    actions = [shielded.predict([position, 0.3])[0] for position in (-3, 0.3, 0.45)]
    return {"actions": np.float32(actions)}


#: Whatever else takes steps.
OTHERS = {"estimator": estimate, "shield": shield}


def record(path, presets):
    """Write every case's steps, as the array back end takes them."""
    arrays = {}
    for name in CASES:
        observations = observations_for(name)
        steps = plan(name, observations, presets, compiled=False) | {"observations": observations}
        arrays |= {f"agent/{name}/{key}": value for key, value in steps.items()}
    for name in ENVS:
        arrays |= {f"env/{name}/{key}": value for key, value in drive(name).items()}
    for name, take_steps in OTHERS.items():
        arrays |= {f"other/{name}/{key}": value for key, value in take_steps().items()}
    np.savez_compressed(path, **arrays)


def load(path, kind):
    """Return the recorded arrays of each case of a kind, "agent", "env" or "other"."""
    cases = defaultdict(dict)
    with np.load(path) as arrays:
        for entry in arrays:
            if entry.startswith(f"{kind}/"):
                _, name, key = entry.split("/")
                cases[name][key] = arrays[entry]
    return dict(cases)
