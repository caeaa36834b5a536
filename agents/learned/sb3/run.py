"""One training run and its folder."""

import copy
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file

from agents.learned.curve import Curve, plot_curves, write_curve
from agents.learned.features import VectorFeatureObservation
from agents.learned.laps import score
from agents.learned.network import check_feature_set, check_version
from agents.learned.policy import NetworkAgent
from agents.learned.sb3.adapter import SB3VecEnv
from agents.learned.sb3.algorithms import RECIPES
from agents.learned.sb3.models import plain_weights, reading
from agents.learned.settings import TrainingSettings
from agents.learned.shaping import TrainingTask
from agents.learned.training import Progress
from racing_env.files import atomic_path
from racing_env.vector_env import RaceTrackVectorEnv

FORMAT_VERSION = 1
#: A run has this many checkpoints, or fewer where they would be closer than so many steps.
NUM_CHECKPOINTS, CHECKPOINT_GAP = 20, 30_000
#: Each checkpoint is scored on the seeds from 0 up to this.
VALIDATION_LAPS = 64


class Run(BaseCallback):
    """Trains one model. Its settings and curve are saved inside it, so they cannot fall apart."""

    model: Any

    def __init__(
        self, folder: Path, settings: TrainingSettings, resume: bool, progress: Progress | None
    ) -> None:
        super().__init__()
        self._folder, self._settings, self._progress = folder, settings, progress
        self._model_path, self._replay_path = folder / "model.zip", folder / "replay.pkl"
        self._recipe = RECIPES[settings.algo]
        self._validation = RaceTrackVectorEnv(VALIDATION_LAPS, **settings.env_settings)
        self._resume = resume
        self._curve = self._saved_curve() if resume else []
        if not resume:
            self._claim_folder()
        self._gap = max(settings.total_steps / NUM_CHECKPOINTS, CHECKPOINT_GAP)
        self._cpu_start = time.process_time() - self._last_row.get("cpu_seconds", 0)

    def learn(self) -> Curve:
        threads = torch.get_num_threads()
        # The networks are too small to gain from threads, which would also change the result.
        torch.set_num_threads(1)
        try:
            self.model = self._build_model()
            if (left := self._settings.total_steps - self.model.num_timesteps) > 0:
                self.model.learn(left, callback=self, reset_num_timesteps=False)
                self._checkpoint()
        finally:
            torch.set_num_threads(threads)
        return self._curve

    @property
    def _last_row(self) -> dict[str, float]:
        return self._curve[-1] if self._curve else {}

    def _on_rollout_start(self) -> None:
        # An update has just ended, so the model is whole.
        if self.model.num_timesteps // self._gap > self._last_row.get("steps", 0) // self._gap:
            self._checkpoint()

    def _on_step(self) -> bool:
        if self._progress:
            self._progress(self.num_timesteps, self._last_row)
        return True

    def _claim_folder(self) -> None:
        for name in ("model.zip", "policy.npz", "replay.pkl", "curve.csv", "curve.png"):
            if (self._folder / name).exists():
                raise FileExistsError(
                    f"{self._folder} already holds {name}; resume that run (--resume), or choose "
                    "another folder"
                )
        self._folder.mkdir(parents=True, exist_ok=True)

    def _saved_curve(self) -> list[dict[str, float]]:
        """Return the curve of the run in the folder, if it has our settings."""
        if not self._model_path.is_file():
            raise FileNotFoundError(f"nothing to resume: there is no {self._model_path}")
        with reading(self._model_path):
            data = load_from_zip_file(self._model_path, device="cpu")[0] or {}
            if "racing_run" not in data:
                raise ValueError("it was not made by `racing train`")
            check_version(data["racing_run"]["version"], FORMAT_VERSION)
            check_feature_set(data["observation_space"].feature_set)
        for name, value in asdict(self._settings).items():
            if name != "steps" and value != (saved := data["racing_run"]["settings"][name]):
                raise ValueError(
                    f"cannot resume {self._folder} with {name}={value!r}: its run has {saved!r}"
                )
        return data["racing_run"]["curve"]

    def _build_model(self) -> Any:
        settings, (algorithm, num_cars, arguments) = self._settings, self._recipe
        cars = RaceTrackVectorEnv(
            num_cars, "SameStep", random_start=settings.random_start, **settings.env_settings
        )
        env = SB3VecEnv(VectorFeatureObservation(TrainingTask(cars, settings.edge_penalty)))
        if self._resume:
            model = algorithm.load(self._model_path, env, device="cpu")
            if isinstance(model, SAC):
                model.load_replay_buffer(self._replay_path)
        else:
            model = algorithm(
                "MlpPolicy", env, seed=settings.seed, device="cpu", **copy.deepcopy(arguments)
            )
        # Seeds this large share no episode with another run, a resumed part or an evaluation.
        env.seed(int(np.random.default_rng([settings.seed, model.num_timesteps]).integers(2**62)))
        model.set_logger(Logger(None, []))  # The default one leaves a folder behind.
        return model

    def _checkpoint(self) -> None:
        model, settings = self.model, self._settings
        network = plain_weights(model, settings.command)
        result = score(NetworkAgent(network, self._validation), self._validation)
        seconds = time.process_time() - self._cpu_start
        self._curve.append({"steps": model.num_timesteps, "cpu_seconds": seconds, **asdict(result)})
        model.racing_run = {
            "version": FORMAT_VERSION,
            "settings": asdict(settings),
            "curve": self._curve,
        }
        if isinstance(model, SAC):
            with atomic_path(self._replay_path) as scratch:
                model.save_replay_buffer(scratch)
        network.save(self._folder / "policy.npz")
        write_curve(self._curve, self._folder / "curve.csv")
        plot_curves({settings.algo.upper(): [self._curve]}, self._folder / "curve.png")
        # Last, as a resumed run redoes all that follows the model which it finds.
        with atomic_path(self._model_path) as scratch:
            model.save(scratch)
        self._on_step()
