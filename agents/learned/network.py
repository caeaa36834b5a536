"""A trained policy as plain weights, which NumPy alone runs, and its .npz file."""

import os
import zipfile
import zlib
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.npyio import NpzFile

from agents.learned import race_features
from agents.learned.features import count_features, feature_set, layout_of
from agents.learned.scope import Scope
from racing_env.compiler.trace.network import Layer
from racing_env.race.observation import Layout
from racing_env.support import checks
from racing_env.support.files import atomic_path, expanded
from racing_env.vehicle.state import ACTION_SIZE

FORMAT_VERSION = 1
#: Of a policy's or a model's file, once it is unpacked.
MAX_BYTES = 500_000_000
ZIP_ERRORS = (EOFError, zipfile.BadZipFile, zlib.error)
#: Those that a policy's file may name.
ACTIVATIONS = ("tanh", "relu", "identity")


@dataclass(frozen=True, eq=False)
class Network:
    """Maps features to actions (n, 2).

    `origin` is the command that trained it, and `layout` that of the observation that it reads.
    Its features are those of `race_features.py` if it `sees_race`, and else of `features.py`.
    """

    layers: tuple[Layer, ...]
    origin: str
    layout: Layout = field(default_factory=Layout)
    sees_race: bool = False
    scope: Scope | None = None  # the races that it was trained in, if they are known

    def __post_init__(self) -> None:
        for layer in self.layers:
            if checks.array("weight", layer.weight).ndim != 2:
                raise ValueError(f"weight must be a matrix, got shape {layer.weight.shape}")
            checks.array("bias", layer.bias, layer.weight.shape[1:])
            checks.one_of("activation", layer.activation, ACTIVATIONS)
        shapes = [layer.weight.shape for layer in self.layers]
        inputs = race_features.NUM_FEATURES if self.sees_race else count_features(self.layout)
        chain = [(inputs,), *shapes, (ACTION_SIZE,)]
        if any(before[-1] != after[0] for before, after in pairwise(chain)):
            raise ValueError(
                f"layers {shapes} do not lead from {inputs} features to {ACTION_SIZE} actions"
            )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        for layer in self.layers:
            x = layer(x)
        return x

    def save(self, path: str | os.PathLike[str]) -> None:
        features = race_features.FEATURE_SET if self.sees_race else feature_set(self.layout)
        arrays: dict[str, Any] = {
            "version": np.array(FORMAT_VERSION),
            "feature_set": np.array(features),
            "origin": np.array(self.origin),
            "activations": np.array([layer.activation for layer in self.layers]),
        }
        if self.scope:
            arrays["scope"] = np.array(self.scope.to_json())
        for index, layer in enumerate(self.layers):
            arrays |= {f"weight_{index}": layer.weight, f"bias_{index}": layer.bias}
        with atomic_path(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Network":
        """Read a policy file. No pickle is opened, so the file cannot run code."""
        try:
            with expanded(path).open("rb") as raw, NpzFile(raw, allow_pickle=False) as file:
                check_size(file.zip)
                return cls._from_arrays(dict(file))
        except KeyError as error:
            raise ValueError(f"{path} is not a policy file: it has no {error}") from error
        except (ValueError, TypeError, MemoryError, *ZIP_ERRORS) as error:
            raise ValueError(f"cannot load the policy {path}: {error}") from error

    @classmethod
    def _from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Network":
        check_version(arrays["version"].item(), FORMAT_VERSION)
        layout, sees_race = inputs_of(str(arrays["feature_set"]))
        scope = Scope.from_json(str(arrays["scope"])) if "scope" in arrays else None
        layers = (
            Layer(arrays[f"weight_{index}"], arrays[f"bias_{index}"], activation)
            for index, activation in enumerate(arrays["activations"].tolist())
        )
        return cls(tuple(layers), str(arrays["origin"]), layout, sees_race, scope)


def inputs_of(name: str) -> tuple[Layout, bool]:
    """Return the `layout` and `sees_race` of a policy that was trained on the named features."""
    if name == race_features.FEATURE_SET:
        return race_features.LAYOUT, True
    return layout_of(name), False


def check_size(archive: Any) -> None:
    """Refuse a zip archive that would fill the memory."""
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_BYTES / 1e6:g} MB")


def check_version(version: int, newest: int) -> None:
    """Refuse a file from a later release."""
    if checks.integer("version", version) > newest:
        raise ValueError(
            f"it has format version {version}, and this racing-env reads up to {newest}; upgrade it"
        )
