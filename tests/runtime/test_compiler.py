"""Our way of compiling gives what numba's gives, and leaves its other users alone."""

import gc
import itertools
import os
from typing import NamedTuple

import numpy as np
import pytest

from streamphase.core.observations import Observations
from streamphase.runtime import compiler, jit
from tests.support.builders import records_of, run

if not jit.IS_QUICK:
    pytest.skip("the kernels are compiled by plain numba", allow_module_level=True)
KernelCompiler = jit.KernelCompiler


class Theirs(NamedTuple):
    values: np.ndarray
    scale: float


@jit.step
def _total(rows):
    return max(rows.scores.sum(), 0) + len(np.zeros(rows.offsets[-1]))


def _twice(rows):
    return 2 * _total(rows)


def test_a_kernel_and_a_plain_numba_function_share_a_step():
    rows = Observations.none(2).blank(np.array([0, 3]))
    rows.scores[:] = 1.5
    ours = jit.numba.njit(pipeline_class=KernelCompiler)(_twice)
    assert ours(rows) == jit.numba.njit(_twice)(rows) == _twice(rows) == 24
    assert gc.isenabled()


@jit.lean_step
def _first_over(values, bar):
    """Its variables are set once, on some paths only, in turn, and before a loop that uses them."""
    limit, one, other = 2 * bar, 0, 1
    if bar > 0:
        extra = bar + 1
    for place in range(len(values)):
        one, other = other, one + values[place]
        if other > limit:
            return place + (extra if bar > 0 else one)
    return min(one, limit)


def _calling(values, bar):
    return _first_over(values, bar)


def test_a_lean_step_computes_what_python_does():
    compiled = jit.numba.njit(pipeline_class=KernelCompiler, _nrt=False)(_calling)
    for size, bar in itertools.product(range(6), (-3, 0, 2, 7, 100)):
        assert compiled(np.arange(size), bar) == _calling(np.arange(size), bar)


def test_numba_is_left_as_it_was_even_by_a_kernel_that_does_not_compile():
    generator = jit.numba.core.registry.cpu_target.target_context.codegen()
    before = generator._library_class, jit.types.Function.get_call_type
    with pytest.raises(jit.numba.TypingError):
        jit.numba.njit(pipeline_class=KernelCompiler)(_calling)(1.5, 2)
    assert (generator._library_class, jit.types.Function.get_call_type) == before
    assert gc.isenabled()


def test_the_tuples_of_other_packages_are_passed_as_numba_passes_them():
    """Their cached code depends on it."""
    models = jit.numba.core.datamodel.default_manager
    theirs, plain = Theirs(np.zeros(2), 1.0), (np.zeros(2), 1.0)
    assert (
        models[jit.numba.typeof(theirs)].get_argument_type()
        == models[jit.numba.typeof(plain)].get_argument_type()
    )


def test_a_newer_numba_and_the_switch_turn_it_off(monkeypatch):
    major, minor = compiler.NEWEST_TESTED
    assert compiler.is_chosen(f"{major}.{minor}.7")
    assert not compiler.is_chosen(f"{major}.{minor + 1}.0rc1")
    assert not compiler.is_chosen(f"{major + 1}.0.0")
    monkeypatch.setenv("STREAMPHASE_PLAIN_NUMBA", "1")
    assert not compiler.is_chosen(f"{major}.{minor}.7")


def test_plain_numba_gives_the_same_records(long_reads, tmp_path):
    arguments = long_reads.calls, long_reads.reads, "-r", long_reads.reference
    plain = {**os.environ, "STREAMPHASE_PLAIN_NUMBA": "1", "STREAMPHASE_CACHE": str(tmp_path)}
    ours, theirs = run(*arguments), run(*arguments, env=plain)
    assert "|" in ours.stdout
    assert records_of(theirs.stdout) == records_of(ours.stdout)
    assert len(list(tmp_path.iterdir())) > 10, "it should have compiled its own kernels"
