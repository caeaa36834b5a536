"""Objects whose methods work on components already, so that a trace only notes each call."""

from collections.abc import Callable
from typing import Any

from racing_env.compiler.trace.array import is_symbolic, objects, plain, wrap
from racing_env.compiler.trace.trace import Element, Tracer, as_number, elementwise


class TracedObject:
    """What a traced function sees in place of such an object. A subclass offers the methods.

    Args:
        target: the object, or the name under which it comes with the parameters at run time.
        tracer: needed with a name, since then even fixed arguments have no fixed answer.
    """

    def __init__(self, target: object, tracer: Tracer | None = None) -> None:
        self.target, self._tracer = target, tracer

    def _call(self, method: str, *arguments: Any, item: int | None = None) -> Any:
        """Return a method's result for each entry of the arguments, or one `item` of it."""
        if self._tracer is None and not is_symbolic(arguments):
            result = getattr(self.target, method)(*plain(arguments))
            return result if item is None else result[item]

        def record(*numbers: Any) -> Element:
            tracer = self._tracer or next(x.tracer for x in numbers if isinstance(x, Element))
            result = tracer.add("call", list(map(as_number, numbers)), (self.target, method))
            return result if item is None else tracer.add("item", [result], item)

        return wrap(elementwise(record, *map(objects, arguments)) if arguments else record())


class TracedTable(TracedObject):
    """A `Table` among the parameters."""

    def __call__(self, x: Any) -> Any:
        return self._call("__call__", x)


#: For each class, what a traced function sees of an instance that it captures. The code that knows
#: the class adds its entry.
STAND_INS: dict[type, Callable[[Any], TracedObject]] = {}
