"""Finds a faithful way to run one of a user's functions for many rollouts at once.

What a function means is what it returns for one state, in plain NumPy. The stand-ins keep that
meaning or refuse. As a check on them, a trace or a call on a whole batch is used only if it gives
NumPy's result at some trial points.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import BranchingError

# These fill the table of functions that traced arrays have.
from racing_env.compiler.trace import (  # noqa: F401
    building,
    calls,
    entrywise,
    linalg,
    lookup,
    python_number,
    reductions,
)
from racing_env.compiler.trace.black_box import BlackBox
from racing_env.compiler.trace.joining import Meaning, meaning_of
from racing_env.compiler.trace.lines import first_line, library_of, line_of
from racing_env.compiler.trace.signature import ResultError, Signature, Style
from racing_env.compiler.trace.trace import MixingError, Trace
from racing_env.compiler.trace.trial import Trial, UnrepeatableError, agree, cause_of
from racing_env.support import checks

Adapted = Trace | BlackBox


def adapt(function: Any, signature: Signature, warn: bool = True) -> tuple[Adapted, int]:
    """Return a faithful trace, or else the function as it is, and the number of its results."""
    if not callable(function):
        raise TypeError(f"{signature.name} must be a function, got {function!r}")
    with np.errstate(all="ignore"):
        trial = Trial(function, signature.fitted(function))
        style, expected, _ = meaning = meaning_of(trial, warn)
        try:
            if not agree(expected, trial.one_by_one(style, trial.points), 1e-9):
                raise UnrepeatableError
            trace = trial.faithful_trace(style, expected)
        except MixingError as error:
            raise MixingError(f"{signature.name}: {line_of(error)}{error}") from None
        except Exception as error:  # Whatever the user's code raises.
            if warn and isinstance(error, UnrepeatableError):
                checks.warn(f"{signature.name} cannot be compiled: {_cause(trial, error)}")
            return _black_box(trial, meaning, error)
    return trace, len(trace.results)


def _black_box(trial: Trial, meaning: Meaning, error: Exception) -> tuple[BlackBox, int]:
    style, expected, cause = meaning.style, meaning.results, _cause(trial, error)
    box = BlackBox(trial.function, trial.signature, style, batched=False, cause=cause)
    if expected:
        styles = [style] if meaning.is_the_only_style else [Style.LISTS, style]
        # A branch on a whole batch, as by np.any, would take all rollouts the same way.
        branches = isinstance(error, BranchingError) and not library_of(error)
        if not (branches or isinstance(error, UnrepeatableError)):
            usable = (each for each in styles if trial.takes_batch(each, expected))
            box = next((replace(box, style=each, batched=True) for each in usable), box)
        return box, len(next(iter(expected.values())))
    # It may be written for batches alone. NumPy's meaning comes first there too.
    styles = [Style.ARRAYS] if trial.signature.parameters else [Style.ARRAYS, Style.LISTS]
    tried = [] if isinstance(error, ResultError) else styles
    batches = [(each, trial.batch(each, trial.points)) for each in tried]
    for style, whole in sorted(batches, key=lambda batch: not trial.fits(batch[1])):
        if whole:
            if trial.mixes(style, trial.points):
                raise MixingError(
                    f"{first_line(trial.function)}{trial.signature.name} mixes rollouts: its "
                    "result for one depends on the others. Write it for one state."
                ) from None
            return replace(box, style=style, batched=True), len(whole[0])
    raise _relocated(trial.signature.name, trial.errors[0]) from trial.errors[0]


def _cause(trial: Trial, error: Exception) -> str:
    line = getattr(error, "line", "") or line_of(error) or first_line(trial.function)
    return line + _explain(error)


def _explain(error: Exception) -> str:
    """Return why tracing failed."""
    cause = cause_of(error)
    if library_of(error) == "torch" or "torch." in line_of(error).partition("`")[2]:
        return "the state is given to torch; put the network among the parameters, as in p.net(x)"
    if library := library_of(error):
        return f"the state is given to {library}; write that part in NumPy"
    if cause:
        return str(cause)
    detail = f"{type(error).__name__}: {error}".splitlines()[0]
    return f"the state is given to code that needs real numbers ({detail}); write that in NumPy"


def _relocated(name: str, error: Exception) -> Exception:
    """Return the user's own error, with the function and the line named."""
    if isinstance(error, ResultError):
        return ResultError(*error.args)
    message = f"{name} fails for one state: {line_of(error)}{error}"
    if "too many indices" in str(error):
        message += ". x, u and w have one axis here, so write x[0] for x[:, 0]"
    if "(0,)" in str(error):
        message += ". w is empty unless the problem has noise"
    try:
        return type(error)(message)
    except TypeError:
        return ValueError(message)
