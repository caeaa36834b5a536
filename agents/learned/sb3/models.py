"""Models saved by stable-baselines3: as agents, and as plain weights."""

import pickle
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.save_util import load_from_zip_file
from torch import nn

from agents.base.observations import episode_starts
from agents.learned.agent import PolicyAgent
from agents.learned.features import Features, could_be_features
from agents.learned.network import ZIP_ERRORS, Network, check_size, inputs_of
from agents.learned.race_features import RaceTables
from agents.learned.scope import Scope
from racing_env.compiler.trace.network import read_layers
from racing_env.envs.single import spaces
from racing_env.race.belief import Belief
from racing_env.race.observation import Layout
from racing_env.support import checks


class ModelAgent(PolicyAgent):
    """Drives with any SB3 model that was trained on the env's observation or on our features.

    As in SB3, a recurrent policy's memory is the `state` that `predict` returns and takes back.
    """

    _memory: Any

    def __init__(self, path: Path, env: Any) -> None:
        with reading(path), path.open("rb") as file:
            data, parameters, _ = load_from_zip_file(file, device="cpu")
            if not data or "policy" not in parameters:
                raise ValueError("it holds no stable-baselines3 model")
            layout, features = _inputs(data)
            saved = data.get("racing_run", {}).get("scope")
            scope = Scope.from_json(saved) if saved else None
            self._policy = _build_policy(data)
            self._policy.load_state_dict(cast(dict[str, Any], parameters["policy"]))
        self._is_recurrent = hasattr(self._policy, "lstm_actor")
        super().__init__(env, layout, features, scope)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]:
        """Return the action (2,) or (n, 2), and the `state` to give to the next call."""
        if not self._is_recurrent:
            return super().predict(observation, state, episode_start, deterministic)
        if state is None and episode_start is None and self._memory is not None:
            checks.warn(
                "this policy is recurrent, and forgets everything unless it gets its state back: "
                "write action, state = agent.predict(observation, state)"
            )
        self._memory = state
        actions, _ = super().predict(observation, state, episode_start, deterministic)
        return actions, self._memory

    def reset(self) -> None:
        super().reset()
        self._memory = None

    def _start_episodes(self, rows: int, episode_start: Any) -> None:
        super()._start_episodes(rows, episode_start)
        self._starts = None
        if self._is_recurrent and episode_start is not None:
            self._starts = episode_starts(episode_start, rows)
        if self._memory is not None and (held := self._memory[0].shape[1]) != rows:
            raise ValueError(
                f"state is that of {held} observations, but there are {rows}; give None to start"
            )

    def _respond(self, inputs: np.ndarray, deterministic: bool) -> np.ndarray:
        actions, self._memory = self._policy.predict(
            inputs, self._memory, self._starts, deterministic
        )
        return actions


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the many ways in which a model's file can be unusable into one error that names it."""
    try:
        if not zipfile.is_zipfile(path):
            raise ValueError("it is not a zip file")
        with zipfile.ZipFile(path) as archive:
            check_size(archive)
        yield
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"the model {path} needs the module {error.name}; install it", name=error.name
        ) from error
    except (ValueError, KeyError, RuntimeError, pickle.UnpicklingError, *ZIP_ERRORS) as error:
        raise ValueError(f"cannot load the model {path}: {error}") from error


def plain_weights(model: PPO | SAC, origin: str, scope: Scope) -> Network:
    """Return the deterministic policy of a model that was built from one of our recipes."""
    if isinstance(model, SAC):
        actor = nn.Sequential(model.actor.latent_pi, model.actor.mu, nn.Tanh())
    else:
        actor = nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)
    layers = (replace(x, weight=x.weight.copy(), bias=x.bias.copy()) for x in read_layers(actor))
    inputs = inputs_of(vars(model.observation_space)["feature_set"])
    return Network(tuple(layers), origin, *inputs, scope)


def _inputs(data: dict[str, Any]) -> tuple[Layout, type[Features | RaceTables] | None]:
    """Return the layout that a model was trained with, and which of our features it saw, if any.

    A model of neither those nor the raw observation is refused.
    """
    layout, action_space = Layout(), spaces()[1]
    if data["action_space"] != action_space:
        raise ValueError(f"its actions are {data['action_space']}, not {action_space}")
    trained_on = data["observation_space"]
    on_features = hasattr(trained_on, "feature_set")
    if on_features:
        layout, sees_race = inputs_of(trained_on.feature_set)
        if sees_race:  # Only `train` makes these, and it rescales nothing.
            return layout, RaceTables
    elif trained_on.shape:
        with suppress(ValueError):
            layout = Layout.of_size(trained_on.shape[-1])
    if not on_features and trained_on != spaces(layout)[0]:
        raise ValueError(
            f"it was trained on other features, of shape {trained_on.shape}: neither the env's "
            "own observation nor that of FeatureObservation"
        )
    if _was_rescaled(data, on_features):
        raise ValueError(
            "it was trained on rescaled features, as from VecNormalize, and the file lacks their "
            "statistics. Train with FeatureObservation alone, which needs none."
        )
    return layout, Features if on_features else None


def _was_rescaled(data: dict[str, Any], on_features: bool) -> bool:
    """Judge by the last observation of training, as VecNormalize leaves the space unchanged."""
    seen, original = data.get("_last_obs"), data.get("_last_original_obs")
    if seen is None:
        return False
    if on_features:
        return not could_be_features(seen)
    if issubclass(data["policy_class"], ActorCriticPolicy):
        return original is not None and not np.array_equal(original, seen)
    # Off-policy models keep the step before as `original`, so only an impossible belief tells.
    belief = Belief.from_observation(seen)
    spectrum = np.linalg.eigvalsh(belief.covariance)
    return bool(spectrum.min() < -1e-3 * spectrum.max() or belief.mean[..., -1].min() < 0)


def _build_policy(data: dict[str, Any]) -> BasePolicy:
    """Build the policy alone. Loading the whole model would reseed the global generators."""
    arguments = dict(data["policy_kwargs"])
    if issubclass(data["policy_class"], ActorCriticPolicy):
        arguments["use_sde"] = data["use_sde"]
    return data["policy_class"](
        data["observation_space"], data["action_space"], lambda _: 0.0, **arguments
    )
