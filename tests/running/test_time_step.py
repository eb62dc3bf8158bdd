"""The caution about dt, and the limit as dt → 0."""

import math

import pytest
from scipy import integrate, stats

import raresim_core as rs
from tests import exact


def problem(event, score, **model):
    return rs.Problem({"model": {"epsilon": 1} | model, "event": event, "method": {"score": score}})


def leaves(domain, horizon):
    return {"kind": "exit", "domain": domain, "horizon": horizon}


def circuit(dt):
    """Charge and current, in SI units."""
    model = {
        "variables": "q, j",
        "drift": ["j", "-1e12*q - 2e5*j"],
        "sigma": [0, 1],
        "start": [0, 0],
        "dt": dt,
    }
    return problem(leaves("|q| < 7e-9", 2e-5), "q^2 + (j/1e6)^2", **model)


OSCILLATOR = problem(
    leaves("|x| < 2", 30),
    "x^2 + (v/7.85)^2",
    variables="x, v",
    drift=["v", "-0.314*v - 7.85^2*x"],
    sigma=[0, "sqrt(2*pi)"],
    dt=0.002,
    start=[0, 0],
)
BOND = problem(
    leaves("|r| < 18", 200), "|r|", variables="r", potential="|r| - 2*log(|r|)", dt=0.01, start=2
)
PREY = problem(
    leaves("h < 1.7", 40),
    "h - log(h) + l - 0.95*log(l)",
    variables="h, l",
    drift=["h*(1 - h/20) - h*l", "h*l - l"],
    sigma=["0.03*h", "0.03*l"],
    dt=0.02,
    start=[1, 0.95],
)
PAIR = problem(
    leaves("r < 2.2", 0.3), "r", variables="r", potential="20*(r^-12 - r^-6)", dt=5e-5, start=1.15
)
STIFF = problem(
    leaves("x < 3.5", 3), "x", variables="x, y", drift=["0.1*y - x", "-40*y"], dt=0.01, start=[0, 0]
)
AT_THE_EDGE = problem(
    {"avoid": "x <= 0", "target": "x > 3"}, "x", variables="x", drift="-1", dt=0.01, start=0.01
)


def doubt(problem, runs=2):
    result = rs.run(problem, runs, 1)
    return dict(zip(result.cautions, result.warnings, strict=True)).get("time-step", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (OSCILLATOR, "feeds the oscillation"),
        (circuit(4e-8), "feeds the oscillation"),
        (PREY, "feeds the oscillation"),
        (rs.load("lorenz", dt=0.01), "feeds the oscillation"),
        (BOND, "singular near (r ="),
        (rs.load("ou-tail", dt=0.2), "widen the spread"),
        (STIFF.replace(dt=0.03), "long for this drift"),
        (AT_THE_EDGE, "nearer to A than one step"),
    ],
)
def test_a_time_step_that_changes_the_answer_is_flagged(problem, cause):
    assert cause in doubt(problem)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [circuit(2e-9), PREY.replace(dt=0.002), PAIR, STIFF, AT_THE_EDGE.replace(start=1)]
)
def test_a_sound_time_step_is_not(problem):
    assert doubt(problem) == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", rs.presets())
def test_no_preset_opens_with_the_caution(name):
    problem = rs.load(name)
    assert doubt(problem, 200 if problem.method.algorithm == "restart" else 1) == ""


@pytest.mark.parametrize(("length", "time"), [(1e-9, 1e6), (1e6, 1e-9)])
def test_the_caution_does_not_depend_on_units(length, time):
    def rescaled(dt):
        return OSCILLATOR.replace(
            drift=["v", f"-0.314/{time}*v - (7.85/{time})^2*x"],
            sigma=[0, math.sqrt(2 * math.pi) * length / time**1.5],
            dt=dt * time,
            horizon=30 * time,
            domain=f"|x| < {1.5 * length}",
            score=f"x^2 + (v*{time}/7.85)^2",
        )

    assert "cancels 35%" in doubt(rescaled(0.002))
    assert doubt(rescaled(2e-4).replace(replicas=10)) == ""


@pytest.mark.slow
def test_the_limit_of_a_hitting_event(raresim):
    def scale(end):
        return integrate.quad(lambda x: math.exp((x**4 / 4 - x**2 / 2) / 0.05), -0.9, end)[0]

    flags = "run", "double-well", "--set", "dt=0.05", "--runs", 1500, "--seed", 1
    found, plain = raresim.json(*flags, "--extrapolate"), raresim.json(*flags)
    limit, truth = found["limit"], scale(-0.8) / scale(0.9)
    assert exact.agrees(limit["estimate"], limit["standard_error"], truth)
    assert not exact.agrees(found["estimate"], found["standard_error"], truth)
    assert limit["dts"] == [0.05, 0.0125, 0.003125]
    assert {**found, "seconds": 0} == {**plain, "seconds": 0, "limit": limit}


@pytest.mark.slow
def test_the_limit_of_a_terminal_event_is_saved_and_resumed(tmp_path):
    problem, out = rs.load("ou-tail", dt=0.1, threshold=2, replicas=400), tmp_path / "study.sqlite"
    rs.run(problem, 100, 1, extrapolate=True, out=out)
    limit = rs.run(problem, 600, extrapolate=True, out=out, resume=True).limit
    assert exact.agrees(
        limit.estimate, limit.standard_error, stats.norm.sf(2 / math.sqrt(-math.expm1(-4) / 2))
    )
    assert limit == rs.run(problem, 600, 1, extrapolate=True).limit
    assert math.exp(rs.load_study(out).trends[""].fit["log_limit"]) == pytest.approx(limit.estimate)


def test_the_limit_of_a_negative_mean():
    event = {"kind": "stationary", "mean_of": "-x^2", "horizon": 2e4}
    well = problem(event, None, variables="x", potential="x^2/2", dt=0.2, start=0).replace(
        algorithm="crude"
    )
    result = rs.run(well, 16, 1, extrapolate=True)
    assert exact.agrees(result.limit.estimate, result.limit.standard_error, -1)
    assert exact.agrees(result.estimate, result.standard_error, -1 / 0.9)


def test_jumps_are_their_own_limit_and_metropolis_has_none():
    result = rs.run(rs.load("queue"), 200, 1, extrapolate=True)
    assert (result.limit.estimate, result.limit.standard_error) == (
        result.estimate,
        result.standard_error,
    )
    with pytest.raises(rs.ProblemError, match="extrapolate: Metropolis"):
        rs.run(rs.load("metropolis-well"), extrapolate=True)


@pytest.mark.slow
def test_a_limit_that_cannot_be_told_or_trusted_says_so():
    nothing = rs.run(
        rs.load("double-well", algorithm="crude", epsilon=0.01), 2, 1, extrapolate=True
    )
    assert (nothing.limit.estimate, nothing.cautions[-1]) == (None, "no-limit")
    assert (
        "doubtful-limit"
        in rs.run(AT_THE_EDGE.replace(start=0.002), 20, 1, extrapolate=True).cautions
    )


def test_a_parameter_called_extrapolate_is_still_set():
    problem = rs.load(
        "double-well", {"parameters.extrapolate": 1}, potential="x^4/4 - extrapolate*x^2/2"
    )
    result = rs.run(problem, 1, 1, extrapolate=0.9)
    assert (result.problem.parameters["extrapolate"], result.limit) == (0.9, None)
