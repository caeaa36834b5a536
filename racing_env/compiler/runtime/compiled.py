"""Records passes as programs, for the back ends that print them.

A setting that is exactly 0 or 1 makes work vanish: a cost term without weight, a track of even
width, a simple tyre. But `update` may change any setting, and must not compile. So a hot pass is
recorded twice: a general form that reads every setting, and a special form without the work that
the present ones spare. The special form runs for as long as those stay as they are.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.graph import Space, Storage, current_graph
from racing_env.compiler.ir.memory import Array, Component
from racing_env.compiler.ir.program import Program, argument
from racing_env.compiler.runtime.backend import Backend, Memory, plain_if_trivial

#: A special form must spare this share of the operations to be worth compiling.
WORTHWHILE = 0.03
#: The forms of so many structures are kept, since a study builds the same agent again and again.
REMEMBERED = 24
_recorded: dict[Any, dict[str, list["Form"]]] = {}
#: A longer program is a user's large model, of which settings spare too little to record it again.
MAX_SPECIAL_SIZE = 20_000


class Form(NamedTuple):
    """A pass's program, and what it takes for granted: the values at some entries of each input."""

    name: str
    program: Program
    assumed: Mapping[str, Mapping[int, int]]


class CompiledBackend(Backend):
    """Keeps each pass's forms, and the one that suits the inputs in `chosen`."""

    forms: Mapping[str, list[Form]] = {}

    def load(self, *arguments: Any, **options: Any) -> None:
        super().load(*arguments, **options)
        self.forms = self._remembered_forms()
        self._broken: dict[str, set[str]] = {name: set() for name in self.passes}
        self.chosen = {name: forms[0] for name, forms in self.forms.items()}
        self._copies: dict[int, Any] = {}

    def set_inputs(self, inputs: Mapping[str, np.ndarray]) -> None:
        super().set_inputs(inputs)
        for name, forms in self.forms.items():
            for changed in inputs.keys() & forms[0].assumed:
                entries = forms[0].assumed[changed].items()
                if all(row[i] == x for row in inputs[changed].tolist() for i, x in entries):
                    self._broken[name].discard(changed)
                else:
                    self._broken[name].add(changed)
                self.chosen[name] = forms[-1 if self._broken[name] else 0]

    def array_of(self, storage: Storage) -> Any:
        """Return the device's array (1 or batch, …) for one of a program's external storages."""
        if storage.data is None:
            return (self.buffers if storage.space is Space.BUFFER else self._on_device)[
                storage.name
            ]
        if id(storage.data) not in self._copies:
            with np.errstate(over="ignore"):
                self._copies[id(storage.data)] = self.xp.asarray(np.array([storage.data], "f4"))
        return self._copies[id(storage.data)]

    def _remembered_forms(self) -> dict[str, list[Form]]:
        trivial = (
            np.where((x == 0) | (x == 1), x, -1)
            for x in (self.inputs[name] for name in self.settings)
        )
        key = self.structure, *((x.shape, x.tobytes()) for x in trivial)
        forms = _recorded.pop(key, None) or {name: self._record_forms(name) for name in self.passes}
        if self.structure is not None:
            _recorded[key] = forms
            for old in list(_recorded)[:-REMEMBERED]:
                _recorded.pop(old, None)
        return forms

    def _record_forms(self, name: str) -> list[Form]:
        general = Form(name, self._record(name, {}), {})
        if not self.passes[name].hot or general.program.size > MAX_SPECIAL_SIZE:
            return [general]
        assumed = {}
        for setting in self.settings:
            rows = self.inputs[setting].tolist()
            assumed[setting] = {
                i: plain_if_trivial(rows[0][i])
                for i in general.program.entries_read(setting)
                if {row[i] for row in rows} in ({0}, {1})
            }
        special = Form(f"{name}_special", self._record(name, assumed), assumed)
        spared = 1 - special.program.size / general.program.size
        return [special, general] if spared >= WORTHWHILE else [general]

    def _record(self, name: str, assumed: Mapping[str, Mapping[int, int]]) -> Program:
        arrays = {n: Array(Storage(Space.BUFFER, n), shape[1:]) for n, shape in self.shapes.items()}
        arrays |= {n: Array(Storage(Space.INPUT, n)) for n in self.inputs}

        def numbers(name: str) -> list[Component]:
            known = assumed.get(name, {})
            return [known.get(i, arrays[name][i]) for i in range(self.inputs[name].shape[1])]

        def call() -> None:
            graph = current_graph()
            assert graph is not None
            where = (argument(graph, label) for label in ("piece", "pieces", "iteration"))
            self.passes[name].function(Memory(arrays, numbers, *where))

        return Program(call)
