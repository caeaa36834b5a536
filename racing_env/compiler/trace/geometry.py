"""Tracks and tables, as a traced function sees them."""

import functools
from typing import Any

from racing_env.compiler.trace.array import is_symbolic, objects, plain, wrap
from racing_env.compiler.trace.trace import Element, Tracer, as_number, elementwise
from racing_env.track.road import Road


class TracedTable:
    """A `Table` among the parameters, by the name under which it comes at run time."""

    def __init__(self, name: str, tracer: Tracer) -> None:
        self._name, self._tracer = name, tracer

    def __call__(self, x: Any) -> Any:
        return _call(self._name, self._tracer, "__call__", x)


class TracedTrack:
    """Has those methods of `Track` that a cost can use, and reads them off a `Road`'s tables.

    Args:
        road: the tables, or the name under which they come with the parameters at run time.
        tracer: needed with a name, since then even a fixed place has no fixed answer.
    """

    def __init__(self, road: Road | str, tracer: Tracer | None = None) -> None:
        self._call = functools.partial(_call, road, tracer)

    @property
    def length(self) -> Any:
        return self._call("lap_length")

    def curvature(self, s: Any) -> Any:
        return self._call("curvature", s)

    def width_left(self, s: Any) -> Any:
        return self._call("width_left", s)

    def width_right(self, s: Any) -> Any:
        return self._call("width_right", s)

    def to_world(self, s: Any, e_y: Any = 0.0, e_psi: Any = 0.0) -> tuple[Any, ...]:
        return tuple(self._call("to_world", s, e_y, e_psi, item=item) for item in range(3))


def _call(target: Any, tracer: Tracer | None, method: str, *arguments: Any, item: int = -1) -> Any:
    """Return a method's result for each entry of the arguments, or one `item` of its results."""
    if tracer is None and not is_symbolic(arguments):
        result = getattr(target, method)(*plain(arguments))
        return result if item < 0 else result[item]

    def record(*numbers: Any) -> Element:
        own = tracer or next(x.tracer for x in numbers if isinstance(x, Element))
        result = own.add("call", list(map(as_number, numbers)), (target, method))
        return result if item < 0 else own.add("item", [result], item)

    return wrap(elementwise(record, *map(objects, arguments)) if arguments else record())
