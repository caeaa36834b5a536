"""Random NumPy programs of x, u and w, as text. Each statement changes or adds a variable.

Their numbers are small multiples of 1/4 beside one offset, so that float32 computes them exactly.
The comparisons switch near that offset, where no trial point lies.
"""

import re

import numpy as np

OFFSET = 100
SIZES = (4, 4, 4)
TYPES = ["float", "np.float32", "int", "bool", "np.uint8", "np.int8", "np.int16", "np.int32"]
#: A, B and C are vectors of four, S and R single numbers, T a type, I a position and N a number.
VECTORS = [
    *("A + B", "A - B", "A * B", "N * A", "A + N", "N - A", "A + S", "S * A", "-A", "abs(A)"),
    *("A // N", "A % N", "A / 4", "A ** 2", "A > B", "A <= N", "A == B", "A > OFFSET", "~A"),
    *("A & B", "A | B", "A[::-1]", "A.copy()", "A.astype(T)", "np.asarray(A)", "np.array(A, T)"),
    *("np.zeros(4, T)", "np.ones(4)", "np.zeros_like(A)", "np.full_like(A, S)", "np.arange(4)"),
    *("np.array([S, R, N, S])", "np.array([S, R, R, S])", "np.array([S, N, N, R], dtype=T)"),
    *("np.where(A, B, C)", "np.where(A > B, N, C)", "np.maximum(A, B)", "np.clip(A, 0, 3)"),
    *("np.concatenate([A[:2] + B[2:], C[1:3]])", "np.r_[S, A[1:]]", "np.append(A[:3], S)"),
    *("np.cumsum(A)", "np.sort(A)", "np.argsort(A, kind='stable')", "np.roll(A, 1)", "np.sign(A)"),
    *("np.diff(A, prepend=B[:1])", "np.r_[np.diff(A, 2), B[:2]]", "np.insert(A[:3], I, S)"),
    *("np.add(A, B, dtype=T)", "A.reshape(2, 2).T.ravel()", "A.reshape(2, 2).ravel()"),
    *("(A.reshape(2, 2) @ B.reshape(2, 2)).ravel()", "np.outer(A[:2], B[2:]).ravel()"),
    *("np.split(A, 1)[0]", "np.atleast_2d(A)[0]", "A[[1, 0, 3, 3]]", "np.round(A)", "np.floor(A)"),
    *("BYTES[(A > B).astype(int)]", "BYTES + A", "np.stack([A, B]).sum(0)", "np.square(A)"),
    *("np.select([A > B], [C], N)", "np.pad(A[:2], 1)", "np.add.accumulate(A)", "np.fmod(A, N)"),
]
NUMBERS = [
    *("A[I]", "A.sum()", "A.max()", "A @ B", "np.dot(A, B)", "A.any()", "A.mean()", "A.argmax()"),
    *("S + R", "S * R", "S - R", "S > R", "S // N", "int(S)", "float(S)", "bool(S)", "round(S)"),
    *("T(S)", "A.item(I)", "sum(A)", "sum(A.tolist())", "np.sum(A, dtype=T)", "np.ptp(A)"),
    *("A[int(S > R)]", "np.sum([S, R])", "np.einsum('i,i', A, B)", "np.count_nonzero(A)"),
    *("np.median(A)", "np.linalg.norm(A, 1)", "np.trace(A.reshape(2, 2))", "np.vdot(A, B)"),
    *("np.interp(S, [0, 4], A[:2])", "np.searchsorted([1, 2, 3], S)", "np.average(A)"),
]
CHANGES = [
    *("A[I] = S", "A[I] = N", "A[I] += S", "A[:2] = B[2:]", "A[1:] += A[:-1]", "A += B", "A *= N"),
    *("A -= S", "A[:] = B", "A[B > C] = S", "A[[0, 2]] = S, R", "A.fill(S)", "A |= B", "S += R"),
    *("np.add(A, B, out=C)", "np.subtract(A, B, C)", "A.sort()", "A.reshape(2, 2)[:, 0] = S"),
    *("A.flat[I] = S", "np.multiply(A, N, out=B, where=C > 0)"),
]
NAMES = {"np": np, "OFFSET": OFFSET, "BYTES": np.array([200, 7, 130, 255], np.uint8)}


def points(random, count):
    near = random.integers(-12, 13, (count, sum(SIZES))) / 4
    return near + OFFSET * (random.random(near.shape) < 0.5) * (np.arange(sum(SIZES)) < SIZES[0])


def function_of(lines):
    names = NAMES | {"BYTES": NAMES["BYTES"].copy(), "__name__": __name__}
    exec("def program(x, u, w):\n    " + "\n    ".join(lines), names)
    return names["program"]


def results(lines, at):
    """Return what NumPy makes of a program at each point."""
    function = function_of(lines)
    with np.errstate(all="raise"):
        return np.array([function(*np.split(point.copy(), 3)) for point in at], float)


def program(random, at, length):
    """Return the lines of a program that NumPy runs at these points. It returns every variable."""
    lines, vectors, numbers = ["s = x[0]"], ["x", "u", "w"], ["s"]

    def filled(template):
        choices = dict.fromkeys("ABC", vectors) | dict.fromkeys("SR", numbers)
        choices |= {"T": TYPES, "I": "0123", "N": ["1", "2", "3", "(-2)", "0.5", "100", "True"]}
        return re.sub(r"(?<!\.)\b[ABCSRTIN]\b", lambda m: pick(choices[m[0]]), template)

    def pick(options):
        return options[max(random.integers(len(options), size=1 + (options is vectors)))]

    def ending(vectors, numbers):
        return f"return [{', '.join([*('*' + name for name in vectors), *numbers])}]"

    while len(lines) < length:
        name, kind = f"v{len(lines)}", random.choice(3, p=[0.5, 0.25, 0.25])
        line = filled(pick([VECTORS, NUMBERS, CHANGES][kind]))
        line = line if kind == 2 else f"{name} = {line}"
        grown = vectors + [name] * int(kind == 0), numbers + [name] * int(kind == 1)
        try:
            found = results([*lines, line, ending(*grown)], at)
        except (TypeError, ValueError, ArithmeticError):
            continue
        if np.abs(found).max() < 2**14 and not (found % 2**-4).any():
            lines.append(line)
            vectors, numbers = grown
    return [*lines, ending(vectors, numbers)]
