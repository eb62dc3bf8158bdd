from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import raresim_core as rs
from raresim_core.methods.equilibrium.swapping import shares_of
from raresim_core.scores.replays import watch
from tests import exact

FRANZ = rs.load("franz")


@pytest.mark.slow
@given(st.lists(st.floats(-3, 3), min_size=1, max_size=5), st.sampled_from([1, 0.05, 1e-6]))
def test_weights_equal_the_sum_over_permutations(energies, epsilon):
    energies, size = np.array(energies), len(energies)
    ladder, orders = tuple(0.6 ** np.arange(size)), np.array([*permutations(range(size))])
    chances = special.softmax(-(energies[orders] - energies.min()) @ ladder / epsilon)
    expected = np.stack(
        [np.bincount(orders[:, rung], chances, size) for rung in range(size)], axis=1
    )
    np.testing.assert_allclose(shares_of(energies[None], ladder, epsilon)[0], expected, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["parallel-tempering", "infinite-swapping"])
def test_each_temperatures_marginal(algorithm):
    problem = FRANZ.replace(
        algorithm=algorithm, epsilon=0.15, temperatures=3, horizon=400, dt=0.001
    )
    found = []
    for index in range(20):
        run = watch(problem, 1, index)
        run.finish()
        x, shares = (
            run.samples.points[run.samples.counted, :, :1],
            run.samples.shares[run.samples.counted],
        )
        found.append(
            [(shares * values).sum(axis=1).mean(axis=0) for values in (exact.franz(x), x * x)]
        )
    for function, means, errors in zip(
        (exact.franz, np.square), np.mean(found, 0), np.std(found, 0, ddof=1) / 20**0.5, strict=True
    ):
        assert all(
            map(
                exact.agrees,
                means,
                errors,
                [exact.gibbs(function, 0.15 * heat) for heat in (1, 2, 4)],
            )
        )


def test_an_epsilon_at_which_exponentials_underflow():
    problem = FRANZ.replace(
        potential="1000 + x^2/2", epsilon=1e-4, start=0, target="x > 0.04", horizon=2000, dt=0.005
    )
    result = rs.run(problem, 16, seed=1)
    assert result.measures["exact"] == pytest.approx(special.ndtr(-4), rel=1e-3)
    exact.assert_agrees(result, special.ndtr(-4), slack=0.03)


def test_one_runs_error_bar_respects_correlation():
    result = rs.run(FRANZ, 64, seed=1, epsilon=0.2, temperatures=3, horizon=600)
    told = (result.rows["relative_variance"] * result.ratios**2).mean()
    assert told / result.ratios.var() == pytest.approx(1, abs=4 * (2 / 64) ** 0.5)


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"drift": "-x"}, "model.drift", "no V"),
        ({"sigma": 1}, "model.sigma", "not the stationary law"),
        ({"potential": "-x^2"}, "model.potential", "does not confine"),
        ({"potential": "1 - exp(-x^2)"}, "model.potential", "does not confine"),
        (
            {"variables": "x, y", "potential": "(x - 2*y)^2", "start": [0, 0], "window": None},
            "model.potential",
            "confine",
        ),
        ({"temperatures": [0.5, 0.25]}, "method.temperatures", "start at 1 and fall"),
        ({"temperatures": [1, 2]}, "method.temperatures", "start at 1 and fall"),
        ({"temperatures": 9}, "method.temperatures", "up to 8"),
        ({"algorithm": "ams"}, "method.algorithm", "does not fit"),
        ({"burn_in": 1}, "method.burn_in", "share"),
    ],
)
def test_refusals(changes, key, words):
    with pytest.raises(rs.ProblemError) as refusal:
        rs.run(FRANZ.replace(changes), seed=1)
    assert refusal.value.key == key
    assert words in refusal.value.message


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["parallel-tempering", "infinite-swapping"])
def test_the_hottest_blows_up_and_the_advice_works(algorithm):
    problem = FRANZ.replace(
        algorithm=algorithm, temperatures=[1, 0.1, 0.0005], dt=0.02, horizon=200
    )
    [message] = rs.run(problem, seed=1).warnings
    assert "diverged" in message
    assert "temperature 100" in message
    assert (
        rs.run(problem, seed=1, dt=float(message.split("such as ")[1].split(",")[0])).status == "ok"
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm": "crude"},
        {"algorithm": "crude", "start": 0.85},
        {"algorithm": "parallel-tempering", "swap_rate": 1e-4, "target": "x < -1"},
        {
            "algorithm": "crude",
            "variables": "x, y, z",
            "potential": "(x^2 - 1)^2 + y^2 + z^2",
            "mean_of": "x",
        }
        | {"start": [1, 0, 0], "window": [[-2, 2]] * 3},
    ],
)
def test_a_run_that_has_not_mixed_says_so(changes):
    result = rs.run(FRANZ.replace(changes, horizon=200), 4, seed=1)
    assert result.standard_error is None
    assert "not mixed" in result.warnings[0]


@pytest.mark.parametrize(
    ("target", "rate"),
    [
        ("x <= -1.45", lambda w: (2 - 1 / 8) * w.target_height),
        ("x <= -1.2", lambda w: (2 - w.deep / (w.target_height + w.deep) / 4) * w.target_height),
        ("x >= 1.3", lambda w: 2 * w.target_height - max(w.target_height, w.deep) / 8),
        (
            "x >= 1.1",
            lambda w: (
                (2 - w.shallow / (w.target_height - w.deep + 2 * w.shallow) / 4) * w.target_height
            ),
        ),
    ],
)
def test_the_best_ladder_attains_the_theorems_rate_and_no_other_beats_it(target, rate):
    wells = rs.ladder(FRANZ, target=target)
    assert (*wells.wells, wells.deep) == pytest.approx((-1, 0.85, 1), abs=1e-3)
    assert wells.bound(wells.best) == pytest.approx(rate(wells), rel=1e-3)
    others = np.sort(np.random.default_rng(1).uniform(size=(300, 3)))[:, ::-1]
    assert max(wells.bound((1, *other)) for other in others) <= wells.bound(wells.best)
