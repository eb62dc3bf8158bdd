"""The generated code against NumPy."""

import ctypes
import inspect

import numpy as np
import pytest
from hypothesis import given
from scipy import stats

import raresim_core as rs
from raresim_core.engine import normals, passes
from raresim_core.engine.lowering import lower
from raresim_core.engine.streams import open_stream, seed_key
from raresim_core.engine.vectors import DOUBLE, FLOAT, INT64, Function
from raresim_core.problem.formula import evaluate, parse
from raresim_core.problem.formula.tree import walk
from tests.problem.trees import NAMES, trees

WIDTH, COUNT = 8, 2**16


def invoke(compiled, *arrays):
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(compiled.address)(
        *(one.ctypes.data for one in arrays)
    )


def compiled_values(tree, **columns):
    function = Function(*[DOUBLE] * (len(columns) + 1))
    *given_arrays, result = function.arrays
    found = np.empty_like(columns["x"])

    def body(offset, _):
        inputs = {
            name: (array + offset).load(WIDTH)
            for name, array in zip(columns, given_arrays, strict=True)
        }
        (result + offset).store(*lower([tree], inputs))
        return []

    function.repeat(len(found), WIDTH, body)
    invoke(function.compile(), *columns.values(), found)
    return found


@pytest.mark.parametrize("name", ["exp", "log", "sin", "cos"])
def test_elementary_functions_over_the_whole_range(name):
    random = np.random.default_rng(1)
    special = [0, np.inf, -np.inf, np.nan, 709.78, 709.79, -745.1, -745.2]
    x = np.concatenate(
        [
            random.uniform(-750, 750, 200_000),
            random.uniform(0.5, 2, 80_000),
            random.choice([-1, 1], 200_000) * 10 ** random.uniform(-300, 300, 200_000),
            random.choice([-1, 1], 200_000) * 10 ** random.uniform(-3, 10, 200_000),
            np.arange(8000) * np.pi / 2,
            special,
        ]
    )
    with np.errstate(all="ignore"):
        found, wanted = compiled_values(parse(f"{name}(x)", NAMES), x=x), getattr(np, name)(x)
        usual = np.isfinite(wanted)
        assert (np.abs(found - wanted) / np.spacing(np.abs(wanted)))[usual].max() <= 4
    np.testing.assert_array_equal(found[~usual], wanted[~usual])


@pytest.mark.slow
@given(trees())
def test_any_formula_compiles_to_numpys_values(tree):
    columns = dict(zip(NAMES, np.random.default_rng(2).uniform(-2, 2, (3, 32)), strict=True))
    # Where a part is huge, the last bit of it decides a sine.
    tame = np.all(
        [~(np.abs(np.broadcast_to(evaluate(part, columns), 32)) > 1e5) for part in walk([tree])],
        axis=0,
    )
    wanted = np.broadcast_to(evaluate(tree, columns), 32)
    np.testing.assert_allclose(
        compiled_values(tree, **columns)[tame], wanted[tame], rtol=1e-7, atol=1e-7
    )


def blocks(how_many, seed=1):
    streams = np.zeros((4, WIDTH), np.uint64)
    with np.errstate(over="ignore"):
        for lane in range(WIDTH):
            inspect.unwrap(open_stream)(streams, lane, seed_key(seed), lane)
    words, block = (
        np.zeros((normals.words_needed(COUNT), WIDTH), np.uint64),
        np.zeros((COUNT, WIDTH), np.float32),
    )
    for _ in range(how_many):
        invoke(normals.compile_draw(COUNT, WIDTH), streams, words, block, block)
        yield block


@pytest.mark.slow
def test_moments_and_shape():
    sample = np.concatenate([block.ravel().astype(float) for block in blocks(8)])
    for power in range(1, 7):
        mean, variance = (
            stats.norm.moment(power),
            stats.norm.moment(2 * power) - stats.norm.moment(power) ** 2,
        )
        assert abs(np.mean(sample**power) - mean) < 4 * np.sqrt(variance / len(sample))
    assert stats.kstest(sample[::4], "norm").pvalue > 1e-4


def test_tail_counts():
    tail = np.concatenate([block[np.abs(block) > 4] for block in blocks(1000)])
    for edge in (4, 4.5, 5, 5.5):
        expected = 1000 * COUNT * WIDTH * stats.norm.sf(edge)
        for side in (tail, -tail):
            assert abs((side > edge).sum() - expected) < 4 * np.sqrt(expected)


def test_the_radius_is_right_beyond_where_samples_reach():
    words = np.unique(np.geomspace(2**10, 2**64 - 2**44, 4096).astype(np.uint64))
    high, low = (
        (words >> np.uint64(33)).astype(float),
        ((words & np.uint64(2**32 - 1)) >> np.uint64(1)).astype(float),
    )
    function, found = Function(INT64, FLOAT), np.empty(len(words), np.float32)
    source, target = function.arrays

    def radii(at, _):
        (target + at).store(normals._squared_radius((source + at).load(8)).intrinsic("sqrt"))
        return []

    function.repeat(4096, 8, radii)
    invoke(function.compile(), words, found)
    np.testing.assert_allclose(
        found**2, -2 * np.log((high + (low + 0.5) / 2**31) / 2**31), rtol=1e-6, atol=3e-7
    )
    assert found.max() > 8.5


def test_streams_and_draws_are_independent():
    first, other = (next(blocks(1, seed)).astype(float) for seed in (1, 2))
    columns = np.hstack(
        [first, other, *(np.roll(first, lag, axis=0) for lag in (1, 2, COUNT // 4, COUNT // 2))]
    )
    for sample in (columns, columns**2):
        correlations = np.corrcoef(sample.T)[np.triu_indices(sample.shape[1], 1)]
        assert np.abs(correlations).max() < 4.5 / np.sqrt(COUNT)


def test_sliders_never_recompile():
    problem = rs.load("maier-stein", replicas=5, epsilon=0.1)
    rs.run(problem, seed=1)
    compilers = (passes.compile_step, passes.compile_observe, passes.compile_probe)
    before = [compiler.cache_info().misses for compiler in compilers]
    rs.run(problem, seed=2, beta=3, epsilon=0.2, dt=0.001, start=[-0.7, 0.1])
    assert [compiler.cache_info().misses for compiler in compilers] == before
