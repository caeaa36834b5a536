"""Another order of the operations must give the same results."""

import numpy as np
import pytest

from racing_env.compiler.ir.graph import current_graph
from racing_env.compiler.ir.loops import repeat
from racing_env.compiler.ir.memory import local
from racing_env.compiler.ir.rows import Buffer, RowProgram
from racing_env.compiler.printers.llvm.interleaving import interleaved
from racing_env.compiler.runtime.jit import Call, Kernel

SIZE, TRIPS, LANES = 6, 3, 4


def shuffle(seed, trip, memory):
    """Read and write `memory` at random, at fixed places and at places that the trip decides."""
    random, values = np.random.default_rng(seed), [memory[0]]
    for _ in range(120):
        place = int(random.integers(SIZE - TRIPS + 1)) + (trip if random.random() < 0.3 else 0)
        a, b = (values[i] for i in random.integers(len(values), size=2))
        match random.integers(5):
            case 0:
                memory[place] = a
            case 1:
                values.append(a / (1 + b * b))
            case 2:
                values.append(np.sqrt(np.abs(a)) - b)
            case _:
                values.append(memory[place])


@pytest.mark.parametrize("seed", range(8))
def test_reads_and_writes_of_one_place_keep_their_order(seed):
    def function(x):
        memory = local(x)
        repeat(current_graph().convert(TRIPS), lambda trip, _: shuffle(seed, trip, memory), None)
        return {"x": [memory[i] for i in range(SIZE)]}

    x = np.random.default_rng(seed).uniform(-2, 2, (SIZE, LANES))
    expected = list(x.copy())
    for trip in range(TRIPS):
        shuffle(seed, trip, expected)
    program = RowProgram(function, x=Buffer(SIZE))
    other = interleaved(program, vectors=2)
    assert other.bodies != program.bodies
    Call(Kernel(other, np.float64, LANES), 1, {"x": x}).run()
    np.testing.assert_allclose(x, expected, rtol=1e-9)


def test_two_chains_take_turns():
    def advance(_, pair):
        first, second = pair
        for _ in range(5):
            first = np.sqrt(first)
        for _ in range(5):
            second = 1 / second
        return first, second

    program = RowProgram(
        lambda x: {"x": repeat(current_graph().convert(2), advance, x)}, x=Buffer(2)
    )
    body = max(interleaved(program, vectors=1).bodies.values(), key=len)
    order = [program.nodes[index].operation for index in body]
    assert [name for name in order if name in ("sqrt", "divide")][:2] == ["sqrt", "divide"]
