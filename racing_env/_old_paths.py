"""The import paths of earlier releases, for programs, pickles and stored specs that name them.

The project's own code never uses them. To move a released module, add it to `MOVED`.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _into(new: str, old: str, names: str) -> dict[str, str]:
    return {f"{old}.{name}": f"{new}.{name}" for name in names.split()}


_COMPILER = "racing_env.compiler"
#: Each old module, and its new name; several, if it was split. A package takes its modules along.
MOVED: dict[str, str] = {
    **_into("racing_env.support", "racing_env", "checks extras files fonts plots"),
    **_into("racing_env.race", "racing_env", "belief grip grip_filter noise_check observation"),
    **_into("racing_env.race", "racing_env", "referee scenario simulation transition"),
    **_into("racing_env.envs", "racing_env", "spec time_limit"),
    "racing_env.codegen.approximations": "racing_env.compiler.ir.approximations",
    "racing_env.codegen.cuda": "racing_env.compiler.printers.cuda.printer",
    "racing_env.codegen.cuda_instructions": "racing_env.compiler.printers.cuda.printer",
    "racing_env.codegen.cuda_stages": "racing_env.compiler.printers.cuda.stages",
    "racing_env.codegen.interleaving": "racing_env.compiler.printers.llvm.interleaving",
    "racing_env.codegen.lanes": "racing_env.compiler.printers.llvm.analysis",
    "racing_env.codegen.llvm": "racing_env.compiler.printers.llvm.printer",
    "racing_env.codegen.llvm_instructions": "racing_env.compiler.printers.llvm.instructions",
    "racing_env.codegen.numba_cache": "racing_env.render.numba_cache",
    "racing_env.env": "racing_env.envs.single",
    "racing_env.estimator": "racing_env.uncertainty.unscented",
    "racing_env.noise": "racing_env.uncertainty.noise racing_env.vehicle.noise",
    "racing_env.parallel_env": "racing_env.envs.parallel",
    "racing_env.race_holder": "racing_env.envs.base",
    "racing_env.race_rows": "racing_env.race.packing",
    "racing_env.races": "racing_env.envs.assignments",
    "racing_env.road": "racing_env.track.road",
    "racing_env.single_race": "racing_env.envs.unbatched",
    "racing_env.state": "racing_env.vehicle.state",
    "racing_env.tabular.text": "racing_env.support.text",
    "racing_env.track.formats.documents": "racing_env.support.documents",
    "racing_env.traffic.motion": "racing_env.race.forecast",
    "racing_env.traffic.profile": "racing_env.race.driver_tables",
    "racing_env.traffic.settings": "racing_env.race.traffic_settings",
    "racing_env.traffic.tables": "racing_env.race.driver_tables",
    "racing_env.traffic.world": "racing_env.traffic.simulation",
    "racing_env.vector_env": "racing_env.envs.vector",
    "racing_env.codegen": _COMPILER,
    **_into(f"{_COMPILER}.ir", "racing_env.codegen", "dense functions gradient graph linalg loops"),
    **_into(f"{_COMPILER}.ir", "racing_env.codegen", "memory program rows symbol"),
    **_into(f"{_COMPILER}.runtime", "racing_env.codegen", "cache jit"),
    "agents.backends": f"{_COMPILER}.runtime",
    "agents.backends.base": f"{_COMPILER}.runtime.backend",
    "agents.learned.comparison": "agents.study.comparison",
    "agents.tracing": f"{_COMPILER}.trace",
    "agents.tracing.geometry": "racing_env.compiler.trace.methods agents.racing.traced_track",
    "agents.tracing.model": "agents.problem.model",
    **_into("agents.base", "agents", "episode observations planning_agent"),
    **_into("agents.config", "agents", "keywords updating"),
    **_into("agents.controllers", "agents", "bss_mppi cem cvar_mppi mppi predictive_sampling"),
    **_into("agents.controllers", "agents", "pure_pursuit shield_mppi"),
    "agents.controller": "agents.controllers.base",
    "agents.plan": "agents.planning.plan",
    "agents.planning.settings": "agents.config.groups",
    "agents.reactive": "agents.following.reactive",
    "agents.scenario": "agents.following.envs",
    "agents.scenario.following": "agents.following.watch",
    "agents.settings": "agents.config.groups",
    "agents.study.first_release": "agents.fingerprints.first_release",
    "agents.study.identity": "agents.fingerprints.describe",
    "agents.tuned": "agents.registry.tuned",
    "agents.viewing.race": "agents.viewing.ghost_race",
}


def new_names(old: str) -> list[str]:
    """Return where a module's content is now, or nothing if it has not moved."""
    if old in MOVED:
        return MOVED[old].split()
    package, _, name = old.rpartition(".")
    return [f"{home}.{name}" for home in new_names(package)[:1]] if package else []


class _Importer(MetaPathFinder, Loader):
    """Gives the new module itself under its old name, so that both hold the same classes."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if new_names(name) else None

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        homes = [importlib.import_module(name) for name in new_names(old)]
        if len(homes) == 1 and not any(other.startswith(f"{old}.") for other in MOVED):
            sys.modules[old] = homes[0]
        for home in homes:
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


def install(package: str) -> Callable[[str], ModuleType]:
    """Make the old paths importable. Return the `__getattr__` that finds those of a package."""
    if not any(isinstance(finder, _Importer) for finder in sys.meta_path):
        # It comes first, as an old folder may be left in a checkout with only its bytecode.
        sys.meta_path.insert(0, _Importer())

    def old_module(name: str) -> ModuleType:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return importlib.import_module(f"{package}.{name}")

    return old_module
