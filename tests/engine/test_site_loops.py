"""Compiled loops over sites give what NumPy gives, in any number of lanes."""

import numpy as np
import pytest

import raresim_core as rs
from raresim_core.engine import passes
from raresim_core.engine.chain import path_chain
from raresim_core.engine.kernels import kernel
from raresim_core.engine.passes import BLOCK
from raresim_core.engine.walkers import height_at, make_walkers, move
from raresim_core.problem.formula import linear_form
from raresim_core.problem.formula.tree import walk
from raresim_core.problem.geometry.axes import values_of

MODELS = {
    "stencil": {"drift": ["u[i-2] - 3*u[i] + u[i+1]^3/9", "x - v[i-1]*u[i]", "-x"]},
    "sums": {"drift": ["mean(u^2) - u + min(v)", "cos(i)*u[0] - v", "sum(i*u*v)/99 - max(u) - x"]},
    "far": {"drift": ["u[4 - i] - u", "v[2*i] - v[floor(i/2)] + t", "u[2] - x"]},
    "potential": {"potential": "sum((u[i+1] - u[i])^2*v[i-1]^2/9) + mean(u)^2 + (x - v[1])^2"},
}


def problem_of(name, size, ends):
    model = {
        "variables": [f"u[{size}]", f"v[{size}]", "x"],
        "start": ["sin(i)", "0.1*cos(3*i)", 0.3],
        "sigma": ["1 + u[i-1]^2/9 + i/99", 0, 2],
        "ends": ends,
        "epsilon": 0.1,
        "dt": 0.01,
    }
    event = {"kind": "exit", "domain": "max(abs(u)) < 99", "horizon": 9}
    method = {"score": "mean((u[i+1] - mean(v))^2) + u[1]*x"}
    return rs.Problem({"model": model | MODELS[name], "event": event, "method": method})


@kernel
def one_block(walkers):
    move(walkers)
    for row in range(len(walkers.start)):
        walkers.point[row] = walkers.trace[row, BLOCK, 0]
    return height_at(walkers, walkers.point)


def walked(problem, width):
    walkers, _code = make_walkers(path_chain(problem, problem.formulas.score), width)
    walkers.streams[:] = np.random.default_rng(1).integers(1, 2**63, (16, 4))[:width].T
    return walkers, one_block(walkers)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "size", "ends"),
    [
        ("stencil", 3, "periodic"),
        ("stencil", 24, "mirror"),
        ("stencil", 37, 0.5),
        ("sums", 13, "periodic"),
        ("far", 21, -1),
        ("potential", 19, "mirror"),
        ("potential", 32, 2),
    ],
)
def test_a_block_is_eulers_scheme_in_any_number_of_lanes(name, size, ends):
    problem = problem_of(name, size, ends)
    formulas, dimension = problem.formulas, problem.dimension
    walkers, last_height = walked(problem, 4)
    points = walkers.trace[:dimension].transpose(1, 2, 0)
    times = problem.dt * np.arange(BLOCK)[:, None]
    normals = np.zeros_like(points[1:])
    noisy = [*range(size), dimension - 1]
    normals[..., noisy] = walkers.normals.reshape(BLOCK, size + 1, 4).swapaxes(1, 2)
    drift, sigma = (
        values_of(problem, trees, points[:-1], times) for trees in (formulas.drift, formulas.noise)
    )
    expected = points[:-1] + drift * problem.dt + np.sqrt(0.1 * problem.dt) * sigma * normals
    assert points[1:] == pytest.approx(expected, rel=1e-12, abs=1e-13)
    assert walkers.heights == pytest.approx(problem.evaluate(formulas.score, points[1:]), rel=1e-12)
    assert last_height == walkers.heights[-1, 0]

    for width in (1, 8):
        other, _ = walked(problem, width)
        assert (other.trace[..., 0] == walkers.trace[..., 0]).all()
        assert (other.heights[:, 0] == walkers.heights[:, 0]).all()


@pytest.mark.slow
@pytest.mark.parametrize("size", [5, 16, 301])
def test_a_sum_rounds_as_it_does_in_numpy(size):
    problem = problem_of("stencil", size, "periodic").replace(score="sum(u)")
    walkers, _ = walked(problem, 1)
    points = walkers.trace[: problem.dimension, 1:, 0].T
    assert (walkers.heights[:, 0] == problem.evaluate(problem.formulas.score, points)).all()


def test_the_code_does_not_grow_with_the_field():
    def parts(size):
        problem = problem_of("potential", size, "mirror")
        chain = path_chain(problem, problem.formulas.score)
        return sum(1 for _ in walk([*chain.updates, chain.height, chain.unstable]))

    assert parts(3000) == parts(30)


def test_new_weights_of_a_linear_form_compile_nothing():
    problem = problem_of("stencil", 11, "periodic")
    misses = []
    for weights in np.random.default_rng(0).normal(size=(2, problem.dimension)):
        form = linear_form(weights, problem.model.variables)
        walkers, _ = walked(problem.scored(form), 1)
        points = walkers.trace[: problem.dimension, 1:, 0].T
        assert walkers.heights[:, 0] == pytest.approx(points @ weights)
        assert problem.evaluate(form, points) == pytest.approx(points @ weights)
        compilers = passes.compile_step, passes.compile_observe, passes.compile_probe
        misses.append([compiler.cache_info().misses for compiler in compilers])
    assert misses[0] == misses[1]
