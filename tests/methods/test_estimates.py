"""One statistical test for every method. A new algorithm adds a row to CASES."""

import math

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from tests import exact

LEVELS = [-0.7, -0.6, -0.5, -0.4, -0.3, -0.2, -0.1, 0.1]
DRIFT = {"drift": ["x - x^3"]}
# A second variable that the event ignores, with correlated noise from three sources.
PLANE = {
    **{"variables": ["x", "y"], "drift": ["x - x^3", "x - y"], "start": [-0.8, 0], "window": None},
    "sigma": [[0.6, 0.8, 1], [1, 0, 0.5]],
}

# name: (preset, changes, runs, the exact answer)
CASES = {
    "ams": ("double-well", {}, 400, lambda: exact.double_well(0.05)),
    "ams at 1e-11": ("double-well", {"epsilon": 0.01}, 400, lambda: exact.double_well(0.01)),
    "ams, k = 20": (
        "double-well",
        {"epsilon": 0.02, "kill": 20},
        400,
        lambda: exact.double_well(0.02),
    ),
    "ams, k = N - 1": (
        "double-well",
        {"replicas": 20, "kill": 19},
        20_000,
        lambda: exact.double_well(0.05),
    ),
    "ams with ties": ("drifted-walk", {}, 4000, exact.drifted_walk),
    "ams with extinction": ("drifted-walk", {"replicas": 5}, 200_000, exact.drifted_walk),
    "ams on a staircase": (
        "double-well",
        {"score": "floor(4*x)"},
        1000,
        lambda: exact.double_well(0.05),
    ),
    "fms": (
        *("double-well", {"epsilon": 0.02, "algorithm": "fms", "levels": LEVELS}),
        *(400, lambda: exact.double_well(0.02)),
    ),
    "fms, levels placed": (
        "double-well",
        {"algorithm": "fms", "levels": 5},
        400,
        lambda: exact.double_well(0.05),
    ),
    "crude": (
        "double-well",
        {"algorithm": "crude", "replicas": 2000},
        400,
        lambda: exact.double_well(0.05),
    ),
    "weighted ensemble": (
        "double-well",
        {"algorithm": "weighted-ensemble"},
        200,
        lambda: exact.double_well(0.05),
    ),
    "weighted ensemble, few walkers in given bins": (
        "drifted-walk",
        {"algorithm": "weighted-ensemble", "walkers": 3, "bins": [1.1, 1.3, 1.5, 1.7]},
        30_000,
        exact.drifted_walk,
    ),
    "σ is 1 with a drift": ("double-well", DRIFT, 400, lambda: exact.double_well(0.025)),
    "σ = 1 with a potential": ("double-well", {"sigma": 1}, 400, lambda: exact.double_well(0.025)),
    "σ = √2 with a drift": (
        "double-well",
        DRIFT | {"sigma": "sqrt(2)"},
        400,
        lambda: exact.double_well(0.05),
    ),
    "σ varies": (
        *("double-well", {"sigma": "1 + x^2"}, 400),
        lambda: exact.hitting(
            lambda x: x - x**3, lambda x: math.sqrt(0.05) * (1 + x * x), 0.01, -0.8, -0.9, 0.9
        ),
    ),
    "σ is a matrix": ("double-well", PLANE, 400, lambda: exact.double_well(0.05)),
    **{
        f"{algorithm} with {score}": (
            *("double-well", {"algorithm": algorithm, "score": score}, runs),
            lambda: exact.double_well(0.05),
        )
        for algorithm, runs in (
            ("ams", 200),
            ("fms", 400),
            ("restart", 20_000),
            ("splitting", 20_000),
        )
        for score in ("committor", "cost_from_start", "cost_to_target")
    },
    **{
        f"terminal, {label}": (
            "drifted-tail",
            {"replicas": 200} | changes,
            runs,
            lambda: stats.norm.sf(5 / 2**0.5),
        )
        for label, changes, runs in [
            ("timed", {}, 200),
            ("vanilla", {"score": "vanilla"}, 400),
            ("a threshold path", {"threshold_path": "t"}, 400),
            ("committor", {"score": "committor"}, 100),
            ("fms", {"algorithm": "fms"}, 400),
            ("weighted ensemble", {"algorithm": "weighted-ensemble"}, 400),
            ("cloning", {"algorithm": "cloning"}, 200),
            ("crude", {"algorithm": "crude", "replicas": 20_000}, 100),
            (
                "a drift in t",
                {"drift": "-8*t - 0.04", "sigma": "sqrt(2)", "score": "x + 4*t^2"},
                200,
            ),
        ]
    },
    **{
        f"average, {score}": (
            *("ou-average", {"dt": 0.05, "score": score}, 300),
            lambda: stats.norm.sf(0.8 / exact.ou_variance(0.05, 500, 2)[1] ** 0.5),
        )
        for score in ("timed", "mean*t + x")
    },
    "average, cloning": (
        *("ou-average", {"dt": 0.05, "algorithm": "cloning"}, 600),
        lambda: stats.norm.sf(0.8 / exact.ou_variance(0.05, 500, 2)[1] ** 0.5),
    ),
    "three steps of 0.1": (
        *("drifted-tail", {"horizon": 0.3, "dt": 0.1, "algorithm": "crude"}, 400),
        lambda: stats.norm.sf(2.2 / 0.6**0.5),
    ),
    **{
        f"exit, {algorithm}": (
            "ou-exit",
            {"algorithm": algorithm, "horizon": 4},
            runs,
            lambda: exact.ou_exit(4),
        )
        for algorithm, runs in (
            ("ams", 200),
            ("restart", 20_000),
            ("splitting", 20_000),
            ("importance-sampling", 40_000),
            ("weighted-ensemble", 200),
        )
    },
    "exit, long": ("ou-exit", {}, 4000, lambda: exact.ou_exit(40)),
    "exit, the default score": (
        "ou-exit",
        {"score": None, "score_scale": 0.95},
        4000,
        lambda: exact.ou_exit(40),
    ),
    "exit, committor": (
        "ou-exit",
        {"score": "committor", "algorithm": "ams"},
        100,
        lambda: exact.ou_exit(40),
    ),
    "exit, many thresholds a step": (
        "ou-exit",
        {"split": 2, "horizon": 4},
        20_000,
        lambda: exact.ou_exit(4),
    ),
    **{
        f"jumps, {algorithm}": (
            "queue",
            {"algorithm": algorithm, "horizon": 2},
            runs,
            lambda: exact.queue(2)[-1],
        )
        for algorithm, runs in (
            ("ams", 400),
            ("restart", 20_000),
            ("importance-sampling", 10_000),
            ("crude", 8000),
            ("weighted-ensemble", 400),
        )
    },
    "jumps, terminal": (
        *(
            "queue",
            {
                "kind": "terminal",
                "observable": "k",
                "threshold": 32,
                "horizon": 1,
                "algorithm": "ams",
            },
            400,
        ),
        lambda: exact.queue(1, 80, absorbing=False)[33:].sum(),
    ),
    # One jump from 0 to 1, at rate 3, must come in the first tenth of the time.
    "jumps, average": (
        "queue",
        {"jumps": "1: 3*(1 - k)", "start": 0, "kind": "average"}
        | {"observable": "k", "threshold": 0.9, "horizon": 1, "algorithm": "crude"},
        *(100, lambda: 1 - math.exp(-0.3)),
    ),
    "jumps, gambler's ruin": (
        "queue",
        {
            "jumps": "1: 1; -1: 2",
            "start": 1,
            "kind": "hitting",
            "avoid": "k <= 0",
            "target": "k >= 20",
        }
        | {"algorithm": "ams", "score": "k"},
        *(400, lambda: 1 / (2**20 - 1)),
    ),
    **{
        f"equilibrium, {label}": (
            "franz",
            {"epsilon": 0.2, "horizon": 600} | changes,
            48,
            lambda: exact.gibbs(lambda x: x >= 0, 0.2),
        )
        for label, changes in [
            ("plain", {"algorithm": "crude", "horizon": 10_000, "dt": 0.004}),
            ("tempering", {"algorithm": "parallel-tempering", "temperatures": 3}),
            (
                "several swaps a step",
                {"algorithm": "parallel-tempering", "temperatures": 2, "swap_rate": 900},
            ),
            ("swapping", {"temperatures": 3}),
            (
                "Metropolis",
                {
                    "algorithm": "parallel-tempering",
                    "dynamics": "metropolis",
                    "step": 0.5,
                    "horizon": 100,
                },
            ),
        ]
    },
    "the mean of a formula": (
        *("franz", {"epsilon": 0.2, "horizon": 300, "temperatures": 3, "mean_of": "x"}, 16),
        lambda: exact.gibbs(lambda x: x, 0.2),
    ),
    "the risk-sensitive functional": (
        *("franz", {"epsilon": 0.2, "horizon": 600, "temperatures": 3, "risk": "(x - 1)^2"}, 48),
        lambda: exact.gibbs(lambda x: np.exp(-((x - 1) ** 2) / 0.2), 0.2),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_estimate_agrees_with_the_exact_answer(name):
    preset, changes, runs, truth = CASES[name]
    exact.assert_agrees(rs.run(rs.load(preset, changes), runs, seed=1), truth())


@pytest.mark.slow
def test_maier_stein_agrees_with_the_c_baseline():
    exact.assert_agrees(rs.run(rs.load("maier-stein"), 200, seed=1), 4.482e-8, 4.7e-10)


def test_metropolis_agrees_with_direct_sampling():
    exact.assert_agrees(rs.run(rs.load("metropolis-well"), 50_000, seed=1), 3.701e-4, 6.8e-6)


def test_the_oracle_gives_the_published_values():
    assert exact.double_well(0.05) == pytest.approx(0.001941765, rel=1e-5)
    assert exact.drifted_walk() == pytest.approx(0.000359659, rel=1e-5)


def _passes(estimates):
    return exact.agrees(
        estimates.mean(), estimates.std() / math.sqrt(len(estimates)), exact.drifted_walk()
    )


@pytest.mark.slow
def test_the_test_rejects_dropping_extinct_runs():
    result = rs.run(rs.load("drifted-walk", replicas=5), 200_000, seed=1)
    estimates = np.exp(result.log_estimates)
    assert _passes(estimates)
    assert not _passes(estimates[~result.rows["extinct"]])


def test_the_test_rejects_ignoring_ties():
    rows = rs.run(rs.load("drifted-walk"), 4000, seed=1).rows
    assert not _passes((1 - 1 / 100) ** rows["iterations"])


@pytest.mark.slow
def test_a_probability_below_the_smallest_float():
    # Steps of −1 ± 1 that must climb 400: the chance falls by e² a unit, whatever the overshoot.
    walk = rs.load(
        "drifted-walk", epsilon=0.5, dt=1, avoid="x < 0.9", window=None, replicas=400, kill=40
    )
    near = rs.run(
        walk,
        8,
        seed=1,
        target="x > 400",
        avoid="x < -10",
        algorithm="fms",
        levels=list(range(2, 400)),
    )
    assert near.estimate == 0
    assert near.log10_estimate == pytest.approx(-2 * 399 / math.log(10), rel=0.02)
    assert "log10_estimate" in " ".join(near.warnings)
