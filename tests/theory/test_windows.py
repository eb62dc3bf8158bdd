"""Problems without a window, and noise that vanishes on an edge, against exact answers."""

import math

import numpy as np
import pytest
from scipy import integrate, special

import raresim_core as rs
from raresim_core.theory.computed_scores import with_score
from raresim_core.theory.markov.grid import timed_committor
from raresim_core.theory.quasipotential.window import fit_window

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def problem(variables, drift, start, epsilon, event, score=None, **model):
    model = {
        "variables": variables,
        "drift": drift,
        "start": start,
        "epsilon": epsilon,
        "dt": 0.005,
    } | model
    return rs.Problem({"model": model, "event": event, "method": {"score": score}})


def wright_fisher(sigma="sqrt(p*(1-p))"):
    return problem(
        "p",
        "-0.005*p*(1-p)",
        0.05,
        0.001,
        {"avoid": "p <= 0", "target": "p >= 1"},
        "p",
        sigma=sigma,
    )


@pytest.mark.parametrize(
    "sigma", ["sqrt(p*(1-p))", "sqrt(max(p*(1-p), 0))", "sqrt(abs(p*(1-p)))", "(p - p^2)^0.5"]
)
def test_fixation_of_an_allele(sigma):
    found = rs.predict(wright_fisher(sigma), nodes=65)
    assert found.probability == pytest.approx(math.expm1(0.5) / math.expm1(10), rel=1e-3)
    assert found.cautions == found.warnings == []
    assert rs.loss(wright_fisher(sigma), nodes=65).cost == pytest.approx(0.0095, rel=1e-3)


def test_noise_that_vanishes_on_an_edge_where_the_drift_does_not():
    """For dr = (a − r) dt + √(εr) dW the scale density is r^(−2a/ε) exp(2r/ε)."""
    rate = problem(
        "r", "0.01 - r", 0.1, 0.1, {"avoid": "r <= 0", "target": "r >= 0.6"}, "r", sigma="sqrt(r)"
    )
    below, whole = (
        integrate.quad(lambda r: r**-0.2 * math.exp(20 * r), 0, end)[0] for end in (0.1, 0.6)
    )
    assert rs.predict(rate).probability == pytest.approx(below / whole, rel=0.005)


def test_noise_that_vanishes_on_an_edge_in_a_plane():
    """The second variable does not act on the first, so the answer is that of one."""
    event, sigma = {"avoid": "n <= 0", "target": "n >= 1"}, ["sqrt(n)", "1"]
    found = rs.predict(
        problem("n, y", ["-n/2", "n - y"], [0.1, 0], 0.1, event, "n", sigma=sigma), nodes=129
    )
    assert found.probability == pytest.approx(math.expm1(1) / math.expm1(10), rel=0.01)


def test_ruin_in_currency_units():
    ruin = problem("R", "2e5", 1e6, 1, {"avoid": "R >= 3e6", "target": "R <= 0"}, "-R", sigma=2e5)
    assert rs.predict(ruin, nodes=65).probability == pytest.approx(
        math.expm1(20) / math.expm1(30), rel=1e-3
    )


def test_escape_from_a_limit_cycle():
    radial = "0.2*(1 - (x-4)^2 - (y-5)^2)"
    drift, square = [f"5 - y + (x-4)*{radial}", f"x - 4 + (y-5)*{radial}"], "(x-4)^2 + (y-5)^2"
    cycle = problem(
        "x, y",
        drift,
        [5.05, 5],
        0.01,
        {"avoid": f"{square} <= 1", "target": f"{square} >= 2.25"},
        square,
    )
    curve = rs.loss(cycle, nodes=129)
    assert curve.cost == pytest.approx(0.1 * (1.25**2 - 0.1025**2), rel=0.02)
    assert "window" not in curve.cautions


def test_restart_sees_both_sides_of_an_interval():
    spring = problem(
        "x", "-x - x^3", 0, 0.1, {"kind": "exit", "domain": "-1 < x < 1", "horizon": 10}
    )
    result = rs.run(spring, 4000, 1, algorithm="restart", threads=1)
    assert abs(result.estimate - 1.272e-5) < 4 * result.standard_error < 0.6e-5


def test_restart_sees_all_round_a_domain_in_a_plane():
    event = {"kind": "exit", "domain": "(x - 3)^2 + y^2 < 1", "horizon": 10}
    drift = ["(3 - x)*(1 + (x - 3)^2 + y^2)", "-y*(1 + (x - 3)^2 + y^2)"]
    scored = with_score(problem("x, y", drift, [3.2, 0], 0.1, event), default=True)
    ring = [(3 + 0.9 * math.cos(angle), 0.9 * math.sin(angle)) for angle in range(6)]
    assert scored.evaluate(scored.formulas.score, ring) == pytest.approx(
        0.9**2 + 0.9**4 / 2, rel=0.02
    )


def test_the_timed_committor_follows_paths_that_drift_away():
    walk = problem(
        "x", "-4", 0, 4, {"kind": "terminal", "observable": "x", "threshold": 0.5, "horizon": 1}
    )
    places = np.array([0.0, -2.0])
    exact = special.log_ndtr((places - 4 * 0.5 - 0.5) / math.sqrt(4 * 0.5))
    assert timed_committor(walk)(0, places, 0.5) == pytest.approx(exact, abs=0.05)


def test_the_committors_window_grows_with_the_noise():
    """At this ε paths stray far beyond the places that cost less than B."""
    event = {"avoid": "x <= -1 and y > 2.5", "target": "x >= 0.5"}
    noisy = problem("x, y", ["-x", "-y"], [0, 0], 2, event, "x")
    found, wide = (
        rs.predict(noisy, nodes=129, window=window) for window in (None, [[-6, 1], [-6, 6]])
    )
    assert "window" not in found.cautions
    assert 1 - found.probability == pytest.approx(1 - wide.probability, rel=0.05)


@pytest.mark.slow
def test_no_verdict_from_a_window_that_cannot_hold_the_best_path():
    """The wind drops without end along y, and going there is free."""
    event = {"avoid": "x <= -0.3", "target": "x >= 1"}
    endless = problem("x, y", ["-max(x, 0)/sqrt(1 + abs(y))", "1"], [0, 0], 0.05, event, "x")
    report = rs.judge(endless, nodes=65)
    assert not fit_window(endless).settled
    assert report.loss.judgement.rating == "unknown"
    assert "window" in report.cautions
    assert report.to_dict()["cautions"] == report.loss.to_dict()["cautions"] == report.cautions
    assert len(report.warnings) == len(report.cautions)


def test_reactive_paths_have_a_code_for_each_warning():
    paths = rs.reactive_paths(rs.load("double-well"), 3, 1, threads=1)
    assert paths.to_dict()["cautions"][-1] == "few-effective-runs"
    assert len(paths.cautions) == len(paths.warnings)
