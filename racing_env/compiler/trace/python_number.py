"""What `int(x)`, `float(x)`, `x.item()` and `p.k` are while a function is traced."""

from typing import Any, NoReturn

import numpy as np

from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.array import FUNCTIONS, Traced, as_python
from racing_env.compiler.trace.watch import may_raise

_DIVISIONS = {np.divide, np.floor_divide, np.remainder, np.divmod, np.power}
_ARITHMETIC = {*_DIVISIONS, np.add, np.subtract, np.multiply, np.negative, np.positive, np.absolute}
_OPERATORS = {
    *(*_ARITHMETIC, np.bitwise_and, np.bitwise_or, np.bitwise_xor),
    *(np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
}


class PythonNumber(Traced):
    """A bool, an int or a float. It takes the type of any array that it meets; True + True is 2."""

    is_python = True

    def _missing(self) -> NoReturn:
        """Native code, as CasADi's, unpacks a value for as long as it can: until the stack ends."""
        raise AttributeError

    item = tolist = property(_missing)

    def __invert__(self) -> Any:
        if self.dtype == bool:
            raise RecordingError("~ makes -1 or -2 of Python's own bool; write np.logical_not")
        return -1 - self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        among_themselves = all(type(x) in (bool, int, float, PythonNumber) for x in operands)
        if not (among_themselves and ufunc in _OPERATORS and method == "__call__"):
            return super().__array_ufunc__(ufunc, method, *operands, **options)
        if ufunc in _DIVISIONS:
            may_raise(ZeroDivisionError, OverflowError)
        if ufunc in _ARITHMETIC:
            operands = tuple(as_python(x, int) if _kind(x) == "b" else x for x in operands)
        if ufunc is np.power and _kind(operands[0]) == _kind(operands[1]) == "i":
            base, exponent = operands
            if isinstance(exponent, Traced) or exponent < 0:  # A negative one gives a fraction.
                power = as_python(base, float) ** exponent
                return as_python(np.where(exponent < 0, power, np.rint(power)))
        result = super().__array_ufunc__(ufunc, method, *operands)
        return tuple(map(as_python, result)) if isinstance(result, tuple) else as_python(result)


def _kind(number: Any) -> str:
    return np.dtype(getattr(number, "dtype", type(number))).kind


FUNCTIONS.update(python_number=PythonNumber)
