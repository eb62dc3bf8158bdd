"""Rates from the generator and by the Eyring–Kramers law, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate

import raresim_core as rs
from raresim_core.theory.rates.kramers import kramers
from tests import exact
from tests.transitions import epidemic, rotor, transition, wells


def by_quadrature(potential, epsilon, low, start, end):
    x = np.linspace(low, end, 200_001)
    behind = integrate.cumulative_trapezoid(np.exp(-potential(x) / epsilon), x, initial=0)
    ahead = x >= start
    return (
        integrate.trapezoid(np.exp(potential(x[ahead]) / epsilon) * behind[ahead], x[ahead])
        / epsilon
    )


@pytest.mark.parametrize("epsilon", [0.3, 0.02, 0.002])
def test_the_mean_time_of_a_diffusion_keeps_its_digits(epsilon):
    found = rs.predict(wells(epsilon=epsilon, algorithm="crude"))
    truth = by_quadrature(lambda x: x**4 / 4 - x**2 / 2, epsilon, -3, -1, 0.9)
    assert found.mean_time == pytest.approx(truth, rel=2e-3)
    assert found.kramers_rate == pytest.approx(
        math.exp(-0.25 / epsilon) / math.pi / 2**0.5, rel=1e-6
    )
    assert found.to_dict()["mean_time"] == found.mean_time


@pytest.mark.parametrize(("size", "edge", "start"), [(100, 50, 50), (600, 300, 300), (8, 4, 1)])
def test_the_master_equation_is_exact(size, edge, start):
    found = rs.predict(epidemic(size, edge, start, algorithm="crude"))
    assert (found.mean_time, found.duration) == pytest.approx(
        exact.extinction(size, edge), rel=1e-5
    )
    assert found.kramers_rate is None


def test_a_state_that_never_leads_to_b_is_named():
    with pytest.raises(rs.NoTheory, match=r"can end at \(I = 0\)"):
        rs.predict(epidemic(20, 10), avoid="I <= 10", target="I >= 19")


def test_two_saddles_in_a_plane_add_up_in_any_unit():
    """A valley in the shape of a ring, with wells at its two ends."""
    potential = "(x^2 + y^2 - 1)^2 + 0.3*y^2"
    model = {"variables": "x, y", "potential": potential, "epsilon": 0.03}
    model |= {"dt": 0.002, "start": [-1, 0]}
    problem = transition(model, "x < -0.95", "x > 0.95", "x", algorithm="crude")
    at_minimum, at_saddle, height = 8 * 0.6, 0.6 * 6.8, 0.3 - 0.15**2
    each = 0.6 / (2 * math.pi) * math.sqrt(at_minimum / at_saddle) * math.exp(-height / 0.03)
    found = rs.predict(problem, nodes=129)
    assert found.kramers_rate == pytest.approx(2 * each, rel=1e-5)
    assert found.rate == pytest.approx(2 * each, rel=0.1)  # the law is off by about ε/ΔV
    small = transition(
        model
        | {"potential": "1e-18*((1e18*(x^2 + y^2) - 1)^2 + 0.3e18*y^2)"}
        | {"epsilon": 3e-20, "start": [-1e-9, 0]},
        *("x < -0.95e-9", "x > 0.95e-9", "x"),
    )
    assert math.exp(kramers(small).log_rate) == pytest.approx(2 * each, rel=1e-5)


@pytest.mark.slow
def test_inertia_against_finite_elements_and_kramers():
    """Yuan, Shah, Bentz and Cameron find half of this rate as the frequency of a long path."""
    model = {"variables": "x", "dynamics": "underdamped", "potential": "x^4/4 - x^2/2"}
    model |= {"friction": 0.5, "epsilon": 0.05, "dt": 0.02, "start": -1}
    ellipse = "((x {} 1)/0.3)^2 + (v_x/0.4)^2 <= 1"
    problem = transition(model, ellipse.format("+"), ellipse.format("-"), "auto")
    found = rs.predict(problem)
    assert found.rate == pytest.approx(2 * 5.4904e-4, rel=5e-3)
    growth = math.sqrt(1 + 0.25**2) - 0.25
    assert found.kramers_rate == pytest.approx(
        growth * 2**0.5 / 2 / math.pi * math.exp(-5), rel=1e-5
    )
    overdamped = by_quadrature(lambda x: x**4 / 4 - x**2 / 2, 0.05, -3, -1, 0.7)
    assert rs.predict(problem, friction=20).mean_time == pytest.approx(20 * overdamped, rel=0.02)


def test_a_ring_has_a_saddle_each_way():
    frequency = math.sqrt(4 * 3e-21 / 2e-46)
    growth = math.sqrt(frequency**2 + 0.25e26) - 0.5e13
    truth = math.log(2 * growth / (2 * math.pi)) - 10
    assert kramers(rotor()).log_rate == pytest.approx(truth, abs=1e-5)


def test_a_field_has_the_law_alone_and_says_so():
    model = {"variables": "u[6]", "ends": "periodic", "epsilon": 0.1, "dt": 0.01, "start": -1}
    model["potential"] = "sum(u[i]^4/4 - u[i]^2/2 + 2*(u[i+1] - u[i])^2)"
    found = rs.predict(transition(model, "mean(u) < -0.9", "mean(u) > 0.8", "auto"))
    waves = 16 * np.sin(np.pi * np.arange(6) / 6) ** 2
    truth = math.sqrt(np.prod((waves + 2) / np.abs(waves - 1))) * math.exp(-15) / (2 * math.pi)
    assert found.rate == found.kramers_rate == pytest.approx(truth, rel=1e-5)
    assert (found.cautions, found.duration) == (["small-noise-law"], None)
    assert found.to_dict()["relative_variance"] is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": "x >= -0.3"}, "no smooth saddle"),
        ({"potential": "sin(pi*x)^2/4 + max(abs(x) - 1, 0)^4"}, "third well"),
        ({"potential": "(abs(x) - 1)^2/4"}, "no smooth saddle"),
        ({"sigma": "1 + x^2/4"}, "noise is not the same"),
    ],
)
def test_the_law_is_withheld_where_it_does_not_hold(changes, words):
    found = rs.predict(wells(epsilon=0.05, algorithm="crude").replace(changes), nodes=65)
    assert found.kramers_rate is None
    assert words in found.warnings[found.cautions.index("no-kramers")]


def test_the_predicted_variance_is_that_of_the_runs():
    problem = wells(epsilon=0.04)
    result = rs.run(problem, 1000, seed=1)
    predicted = rs.predict(problem).relative_variance
    error = result.relative_variance * result.work_error
    assert exact.agrees(result.relative_variance, error, predicted, slack=0.15)  # for the cycles


def test_a_sweep_of_the_noise_is_an_arrhenius_plot():
    [trend] = rs.sweep(wells(), "epsilon", [0.015, 0.02, 0.04], 60, seed=1).trends.values()
    columns, fit = trend.columns, trend.fit
    assert columns["cost"] == pytest.approx(0.25)
    slope, _ = np.polyfit(columns["inverse_epsilon"], columns["predicted_log_rate"], 1)
    assert exact.agrees(fit["activation"], fit["activation_error"], -slope)
    assert columns["kramers_log_rate"] == pytest.approx(columns["predicted_log_rate"], abs=0.1)
    assert "quasipotential of B, which is 0.25" in trend.finding


@pytest.mark.slow
def test_loss_sets_out_from_the_attractor_and_tells_scores_apart():
    problem = rs.load("maier-stein").replace(kind="transition", start=[-1.05, 0.02], epsilon=0.03)
    poor = rs.loss(problem, score="x", nodes=65)
    assert poor.costs.instanton[0] == pytest.approx([-1, 0], abs=1e-3)
    assert poor.cost == pytest.approx(0.34, abs=0.01)  # Maier and Stein, for β = 10
    assert poor.judgement.rating != "good"
    better = rs.improve(problem.replace(score="x"))
    assert better.after < better.before / 2
    assert better.problem.kind.is_rate


@pytest.mark.slow
@pytest.mark.parametrize("score", ["committor", "learned"])
def test_computed_scores_lower_the_variance_of_a_rate(score):
    model = {"reactions": ["-> M: 2", "M ->: 1", "M -> M + P: 5", "P ->: 1"], "start": {}}
    problem = transition(model, "P <= 10", "P >= 55", "P")
    typed, computed = (rs.run(problem, 200, seed=1, score=one) for one in ("P", score))
    exact.assert_agrees(computed, rs.predict(problem, algorithm="crude").rate)
    assert computed.relative_variance < typed.relative_variance / 2
