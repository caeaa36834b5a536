"""An arm of seven joints reaches round a ball to a target. It draws arm.png."""

import matplotlib.pyplot as plt
import numpy as np

from agents import MPPI, Problem, Sampling

DT, STEPS, SEED = 0.05, 120, 100_000
#: Each joint's Denavit–Hartenberg offset, m, and twist; and its limit to either side.
OFFSETS, TWISTS = [0.34, 0, 0.4, 0, 0.4, 0, 0.13], np.radians([-90, 90, 90, -90, -90, 90, 0])
LIMITS = np.radians([170, 120, 170, 120, 170, 120, 175])
TARGET, BALL, CLEARANCE = np.array([0.4, 0.5, 0.4]), np.array([0.45, 0, 0.25]), 0.25  # m


def skeleton(angles):
    """Return the middle of each link, and then the shoulder, the elbow, the wrist and the hand."""
    pose, origins = np.eye(4), []
    for angle, offset, twist in zip(angles, OFFSETS, TWISTS, strict=True):
        c, s, ct, st = np.cos(angle), np.sin(angle), np.cos(twist), np.sin(twist)
        pose = pose @ np.array(
            [[c, -s * ct, s * st, 0], [s, c * ct, -c * st, 0], [0, st, ct, offset], [0, 0, 0, 1]]
        )
        origins.append(pose[:3, 3])
    joints = np.array(origins[::2])
    return np.concatenate([(joints[:-1] + joints[1:]) / 2, joints])


def cost(x, u):
    """The term in x[2] keeps the elbow up, so that it does not catch on the ball."""
    return np.linalg.norm(skeleton(x)[-1] - TARGET) + 0.2 * x[2] ** 2 + 0.05 * u @ u


def constraints(x):
    return np.r_[CLEARANCE - np.linalg.norm(skeleton(x) - BALL, axis=1), np.abs(x) - LIMITS]


problem = Problem(
    state_size=7,
    control_low=[-1] * 7,  # the joints' speeds, rad/s
    control_high=[1] * 7,
    dynamics=lambda x, u, w: x + DT * u,
    running_cost=cost,
    constraints=constraints,
)
sampling = Sampling(noise_std=[0.25] * 7, temperature=0.15, control_weight=0, correlation=0.7)
agent = MPPI(problem, num_samples=1000, horizon=15, sampling=sampling, seed=SEED)

angles = [np.radians([-55, 40, 0, -70, 0, 40, 0])]
for _ in range(STEPS):
    angles.append(angles[-1] + DT * agent.predict(angles[-1])[0])

poses = np.array([skeleton(each) for each in angles])
miss, nearest = np.linalg.norm(poses[-1, -1] - TARGET), np.linalg.norm(poses - BALL, axis=2).min()
print(f"the hand ends {1e3 * miss:.1f} mm off, and the arm keeps {nearest:.3f} m from the ball")
axes = plt.figure(figsize=(6, 4), layout="tight").add_subplot(projection="3d", azim=25, elev=15)
for pose, alpha in zip(poses[[0, 12, 22, 32, -1]], np.linspace(0.25, 1, 5), strict=True):
    axes.plot(*np.vstack([[0, 0, 0], pose[3:]]).T, "C0o-", linewidth=3, alpha=alpha)
axes.plot(*poses[:, -1].T, "C1", label="the hand's path")
axes.plot(*TARGET, "C2*", markersize=14, label="target")
a, b = np.meshgrid(np.linspace(0, 2 * np.pi, 30), np.linspace(0, np.pi, 15))
sphere = np.array([np.cos(a) * np.sin(b), np.sin(a) * np.sin(b), np.cos(b)])
axes.plot_surface(*(BALL[:, None, None] + CLEARANCE * sphere), color="grey", alpha=0.3)
axes.set(xlabel="x, m", ylabel="\ny, m", zlabel="z, m", xticks=[0, 0.4, 0.8], aspect="equal")
axes.legend()
plt.savefig("arm.png")
