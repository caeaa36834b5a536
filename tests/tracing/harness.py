"""Runs many functions of one vector on a back end, as one program."""

from types import SimpleNamespace

import numpy as np

from agents.planning.values import pack, unpack
from agents.problem.model import Functions
from racing_env.compiler.ir.gradient import linearise
from racing_env.compiler.ir.loops import each
from racing_env.compiler.runtime.backend import Pass
from racing_env.compiler.trace.parameters import Parameters


def in_numpy(function, points, parameters=None, k=0):
    """Return what `function` gives for each point in plain NumPy, (points, results)."""
    p = [SimpleNamespace(k=k, **parameters)] if function.__code__.co_argcount == 2 else []
    with np.errstate(all="ignore"):
        return np.array([np.ravel(function(point.copy(), *p)) for point in points], float)


class Batch:
    """Functions of a vector of `size`, and perhaps of `p`, by name. All must be traceable."""

    def __init__(self, functions, size, parameters=None):
        self.parameters = Parameters(parameters or {})
        self.functions = Functions(self.parameters)
        self.sizes = {name: self.functions.add(name, f, (size,)) for name, f in functions.items()}
        self.functions.check(1, compiled=True)

    def run(self, backend, points, k=0, slopes=False):
        """Return each function's results (points, results), or their slopes along x[0]."""
        groups = {f"p.{name}": group for name, group in self.parameters.groups.items()}

        def compute(memory):
            values = self.parameters.values({n: unpack(n, g, memory) for n, g in groups.items()})
            (step,) = memory.numbers("k")

            def at(point):
                x, column = memory.arrays["x"].row(point), 0
                for function in self.functions.adapted.values():

                    def of_first(first, function=function):
                        return function([[*first, *x[1:]]], step, values)

                    if slopes:
                        results = [gradient.get(0, 0) for _, gradient in linearise(of_first, x[:1])]
                    else:
                        results = of_first(x[:1])
                    for result in results:
                        memory.arrays["y"][point, column] = result
                        column += 1

            each(len(points), at)

        inputs = pack("k", [{"k": k}])
        for name, group in groups.items():
            inputs |= pack(name, [group])
        shapes = {"x": points.shape, "y": (len(points), sum(self.sizes.values()))}
        backend.load({"compute": Pass(compute, trips=len(points))}, shapes, inputs)
        backend.set_schedule([("compute", 0)])
        backend.resize(1)
        backend.upload("x", points[np.newaxis].astype(np.float32))
        backend.run()
        columns = backend.download(backend.buffers["y"])[0]
        parts = np.split(columns, np.cumsum(list(self.sizes.values()))[:-1], axis=1)
        return dict(zip(self.sizes, parts, strict=True))
