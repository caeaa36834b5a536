"""Drive one lap with BSS-MPPI, and look inside its plan on the way."""

import gymnasium as gym

import racing_env
from agents import BSSMPPI

env = gym.make("RaceTrack-v0")
agent = BSSMPPI(env, num_samples=500, num_particles=40, horizon=20, seed=0)
observation, info = env.reset(seed=0)
done, steps = False, 0
while not done:
    action, _ = agent.predict(observation)
    if steps % 100 == 0:
        now, plan = racing_env.Belief.from_observation(observation), agent.plan
        print(
            f"{info['time']:4.0f} s: e_y {now.mean[6]:+.2f} ± {now.covariance[6, 6] ** 0.5:.2f} m, "
            f"and {plan.means[-1, 6]:+.2f} ± {plan.spreads[-1, 6]:.2f} m at the horizon"
        )
    observation, reward, terminated, truncated, info = env.step(action)
    done, steps = terminated or truncated, steps + 1

print(f"finished: {info['is_success']}, in {info['time']:.2f} s, {info['collisions']} collisions")
