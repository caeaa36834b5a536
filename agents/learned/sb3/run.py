"""One training run and its folder."""

import copy
import io
import logging
import pickle
import time
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file

from agents.fingerprints.describe import describe, difference, is_file
from agents.learned.agent import NetworkAgent
from agents.learned.curve import Curve, Progress, plot_curves, write_curve
from agents.learned.features import VectorFeatureObservation
from agents.learned.fleet import Fleet
from agents.learned.laps import score
from agents.learned.network import Network, check_version, inputs_of
from agents.learned.sb3.adapter import SB3VecEnv
from agents.learned.sb3.algorithms import RANDOMISED_RECIPES, RECIPES
from agents.learned.sb3.models import plain_weights, reading
from agents.learned.scope import Scope
from agents.learned.settings import TrainingSettings
from agents.learned.shaping import TrainingTask
from agents.learned.variety import Variety, scope_of
from racing_env.envs.vector import RaceTrackVectorEnv
from racing_env.support.files import atomic_path, locked, remove_scratch
from racing_env.vehicle import load_vehicle

FORMAT_VERSION = 1
#: A run has this many checkpoints, or fewer where they would be closer than so many steps.
NUM_CHECKPOINTS, CHECKPOINT_GAP = 20, 30_000
#: Each checkpoint is scored on the seeds from 0 up to this.
VALIDATION_LAPS = 64
#: Random tracks for that are the same in every run, and this share of the number for training.
VALIDATION_TRACKS = 0.125
_FILES = ("model.zip", "policy.npz", "replay.pkl", "curve.csv", "curve.png")

_log = logging.getLogger(__name__)


class Run(BaseCallback):
    """Trains one model. Its settings and curve are saved inside it, so they cannot fall apart."""

    model: Any

    def __init__(
        self, folder: Path, settings: TrainingSettings, resume: bool, progress: Progress | None
    ) -> None:
        super().__init__()
        self._folder, self._settings, self._progress = folder, settings, progress
        self._model_path, self._replay_path = folder / "model.zip", folder / "replay.pkl"
        self._recipe = (RANDOMISED_RECIPES if settings.randomise else RECIPES)[settings.algo]
        self._validation = (
            Variety(settings, [0, 1], VALIDATION_TRACKS).hardest(VALIDATION_LAPS)
            if settings.randomise
            else RaceTrackVectorEnv(VALIDATION_LAPS, **settings.env_settings)
        )
        scenario = self._validation.scenario
        self._race = describe({"track": scenario.track, "vehicle": scenario.vehicle})
        if others := settings.other_vehicle_names:
            self._race["other_vehicles"] = [describe(load_vehicle(name)) for name in others]
        self._resume = resume
        self._curve: list[dict[str, float]] = []
        count = NUM_CHECKPOINTS / (2 if settings.randomise else 1)  # Traffic is slow to score.
        self._gap = max(settings.total_steps / count, CHECKPOINT_GAP)

    def learn(self) -> Curve:
        if self._resume and not self._saved_files():
            raise FileNotFoundError(f"nothing to resume: there is no {self._model_path}")
        refusal = OSError(f"another training is running in {self._folder}")
        with locked(self._folder / ".lock", refusal):
            if not self._resume:
                self._check_unused()
            elif self._model_path.is_file():
                self._curve = self._saved_curve()
            else:
                self._check_first_checkpoint()
            for name in _FILES:
                remove_scratch(self._folder / name)
            self._train()
        return self._curve

    def _train(self) -> None:
        self._cpu_start = time.process_time() - self._last_row.get("cpu_seconds", 0)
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

    def _saved_files(self) -> list[str]:
        return [name for name in _FILES if (self._folder / name).exists()]

    def _check_unused(self) -> None:
        if found := self._saved_files():
            raise FileExistsError(
                f"{self._folder} already holds {found[0]}; resume that run (--resume), or choose "
                "another folder"
            )

    def _check_first_checkpoint(self) -> None:
        """Let a run that died before it saved a model start again, but replace no other policy."""
        policy = self._folder / "policy.npz"
        if policy.exists() and (origin := Network.load(policy).origin) != self._settings.command:
            raise FileExistsError(
                f"{self._folder} holds no model.zip, and a policy.npz with other settings. Choose "
                f"another folder, or start that run again by adding --resume to: {origin}"
            )

    def _saved_curve(self) -> list[dict[str, float]]:
        """Return the curve of the run in the folder, if it has our settings."""
        with reading(self._model_path):
            data = load_from_zip_file(self._model_path, device="cpu")[0] or {}
            if "racing_run" not in data:
                raise ValueError("it was not made by `racing train`")
            check_version(data["racing_run"]["version"], FORMAT_VERSION)
            inputs_of(data["observation_space"].feature_set)
        for name, value in asdict(self._settings).items():
            if name != "steps" and value != (saved := data["racing_run"]["settings"].get(name)):
                raise ValueError(
                    f"cannot resume {self._folder} with {name}={value!r}: its run has {saved!r}"
                )
        self._check_race(data["racing_run"].get("race"))
        steps = self._settings.total_steps
        planned = TrainingSettings(**data["racing_run"]["settings"]).total_steps
        if steps != planned and steps <= data["num_timesteps"]:
            warnings.warn(
                f"steps={steps:,} has no effect: the run has made {data['num_timesteps']:,}",
                stacklevel=4,
            )
        return data["racing_run"]["curve"]

    def _check_race(self, saved: dict[str, Any] | None) -> None:
        """Refuse a track or a car that has changed under the same name."""
        names = {"track": self._settings.track, "vehicle": self._settings.vehicle}
        if saved is None:
            for name in filter(is_file, names.values()):
                _log.warning("This run is too old to tell whether %s has changed.", name)
            return
        refusal = f"cannot resume {self._folder}"
        if saved["track"]["digest"] != self._race["track"]["digest"]:
            raise ValueError(f"{refusal}: the shape of the track {names['track']} has changed")
        cars = ([race["vehicle"], *race.get("other_vehicles", [])] for race in (saved, self._race))
        files = names["vehicle"], *self._settings.other_vehicle_names
        for name, old, new in zip(files, *cars, strict=True):
            if (before := old | {"name": new["name"]}) != new:
                change = difference(before, new)
                raise ValueError(f"{refusal}: the vehicle {name} has changed: {change}")

    def _load_replay(self, model: SAC) -> None:
        try:
            with self._replay_path.open("rb") as file:
                model.load_replay_buffer(file)
        except (FileNotFoundError, EOFError, pickle.UnpicklingError, AssertionError) as error:
            raise ValueError(
                f"cannot resume: {self._replay_path} is missing or damaged ({error}). The model "
                "and the policy still drive; to train further, restore the file."
            ) from error

    def _build_task(self) -> tuple[VectorEnv[Any, Any, Any], Scope]:
        settings, num_cars = self._settings, self._recipe.num_cars
        if settings.randomise:
            envs = Variety(settings, [settings.seed, 0]).envs(num_cars, "SameStep")
            return Fleet(envs, settings.edge_penalty), scope_of(envs)
        cars = RaceTrackVectorEnv(
            num_cars, "SameStep", random_start=settings.random_start, **settings.env_settings
        )
        task = VectorFeatureObservation(TrainingTask(cars, settings.edge_penalty))
        return task, Scope.of([cars.scenario])

    def _build_model(self) -> Any:
        settings, (algorithm, _, arguments, policy) = self._settings, self._recipe
        task, self._scope = self._build_task()
        env = SB3VecEnv(task)
        if self._curve:
            model = algorithm.load(self._model_path, env, device="cpu")
            if isinstance(model, SAC):
                self._load_replay(model)
        else:
            model = algorithm(
                policy, env, seed=settings.seed, device="cpu", **copy.deepcopy(arguments)
            )
        # Seeds this large share no episode with another run, a resumed part or an evaluation.
        env.seed(int(np.random.default_rng([settings.seed, model.num_timesteps]).integers(2**62)))
        model.set_logger(Logger(None, []))  # The default one leaves a folder behind.
        return model

    def _checkpoint(self) -> None:
        model, settings = self.model, self._settings
        network = plain_weights(model, settings.command, self._scope)
        result = score(
            NetworkAgent(replace(network, scope=None), self._validation), self._validation
        )
        seconds = time.process_time() - self._cpu_start
        scores = {name: value for name, value in asdict(result).items() if value is not None}
        self._curve.append({"steps": model.num_timesteps, "cpu_seconds": seconds, **scores})
        model.racing_run = {
            "version": FORMAT_VERSION,
            "settings": settings.given,
            "race": self._race,
            "scope": self._scope.to_json(),
            "curve": self._curve,
        }
        if isinstance(model, SAC):
            with atomic_path(self._replay_path) as scratch, scratch.open("wb") as file:
                model.save_replay_buffer(file)
        network.save(self._folder / "policy.npz")
        write_curve(self._curve, self._folder / "curve.csv")
        plot_curves({settings.algo.upper(): [self._curve]}, self._folder / "curve.png")
        # Last, as a resumed run redoes all that follows the model which it finds.
        # Through memory, since torch would turn a full disk into an error of its own.
        model.save(content := io.BytesIO())
        with atomic_path(self._model_path) as scratch:
            scratch.write_bytes(content.getvalue())
        self._on_step()
