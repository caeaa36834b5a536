"""Training a policy, for callers that may not have torch."""

import os

from agents.learned.curve import Curve, Progress
from agents.learned.settings import TrainingSettings
from racing_env.support import checks
from racing_env.support.extras import require
from racing_env.support.files import expanded


def train(
    folder: str | os.PathLike[str],
    settings: TrainingSettings | None = None,
    *,
    resume: bool = False,
    progress: Progress | None = None,
) -> Curve:
    """Train a policy into `folder`, and return its learning curve.

    Each checkpoint rewrites `model.zip` (stable-baselines3), `policy.npz` (plain weights),
    `curve.csv` and `curve.png`. With `resume`, training goes on from `model.zip`; of the
    settings, only `steps` may then differ, and the track and the car must be as they were.
    A folder takes one run at a time. `progress(steps, last_row)` is called as it goes.
    """
    settings = TrainingSettings() if settings is None else settings
    checks.instance("settings", settings, TrainingSettings)
    require("matplotlib", "rl")
    run = require("agents.learned.sb3.run", "rl").Run(expanded(folder), settings, resume, progress)
    return run.learn()
