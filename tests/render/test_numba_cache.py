"""Numba's private interface gives us a cache, and a change to it costs only that."""

import numba
import pytest
from numba.core import compiler

from racing_env.render import numba_cache


def double(x):
    return 2 * x


def compile_and_call():
    """Return a fresh dispatcher's result, and whether it came from the cache."""
    function = numba_cache.keep_on_disk(numba.njit(double))
    return function(21), bool(function.stats.cache_hits)


@pytest.fixture(autouse=True)
def _fresh_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RACING_CACHE_DIR", str(tmp_path))
    numba_cache._announce.cache_clear()


def test_the_installed_numba_is_cached(caplog):
    assert [compile_and_call(), compile_and_call()] == [(42, False), (42, True)]
    assert "does not work" not in caplog.text


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(compiler.CompileResult, "_reduce"),
        lambda patch: patch.setattr(compiler.CompileResult, "_rebuild", lambda context: None),
        lambda patch: patch.setattr(compiler.CompileResult, "_reduce", lambda result: (1, 2)),
        lambda patch: patch.delattr("numba.core.codegen.CPUCodegen.magic_tuple"),
    ],
    ids=["no _reduce", "another _rebuild", "another _reduce", "no magic_tuple"],
)
def test_a_changed_numba_compiles_each_time_and_says_so_once(change, monkeypatch, caplog):
    change(monkeypatch)
    assert [compile_and_call(), compile_and_call()] == [(42, False)] * 2
    assert caplog.text.count(f"does not work with Numba {numba.__version__}") == 1


def test_a_dispatcher_without_a_cache_is_left_alone(caplog):
    function = numba.njit(double)
    del function._cache
    assert not hasattr(numba_cache.keep_on_disk(function), "_cache")
    assert "does not work" in caplog.text
