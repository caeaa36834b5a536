"""A user's own agent."""


class Driver:
    def __init__(self, env, speed=4):
        self.speed = speed

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        v_x, *_, e_psi, e_y, _ = observation[:8]
        return [0.3 - 0.6 * e_y - 1.5 * e_psi, 0.3 * (self.speed - v_x) + 0.2], state
