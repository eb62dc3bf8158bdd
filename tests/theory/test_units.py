"""A change of the units of length, time or energy changes no answer and no caution."""

import math
from functools import cache

import numba
import numpy as np
import pytest

import raresim_core as rs
from raresim_core.methods.equilibrium.mixing import missed_well
from raresim_core.problem.geometry.frame import frame
from raresim_core.problem.geometry.lengths import typical_lengths
from raresim_core.problem.geometry.points import find_point
from raresim_core.scores import prediction, tuning
from raresim_core.theory.action.routes import instanton
from raresim_core.theory.computed_scores import with_score
from raresim_core.theory.equilibrium import exact_average

PLAIN = (1.0, 1.0, 1.0, 1.0)
# The units of x, of y, of time and of energy.
UNITS = [
    (1e-9, 1e-9, 1e-9, 1e-9),
    (1e6, 1e6, 1e6, 1e6),
    (1e-9, 1e6, 1e6, 1e-9),
    (1e6, 1.0, 1e-9, 1e6),
]
# Those of length and of time. A potential is L²/T.
LINE_UNITS = [(1e-9, 1e-9), (1e6, 1e6), (1e-9, 1e6), (1e6, 1e-9)]
windows = pytest.mark.parametrize("framed", [True, False], ids=["window", "no window"])


@pytest.fixture(autouse=True)
def coarse_grids(monkeypatch):
    """A fault in the units shows on any grid, so searches and runs' cautions use coarse ones."""
    monkeypatch.setattr(tuning, "NODES", 33)
    monkeypatch.setattr(prediction, "QUICK_NODES", 65)


def plane(units, framed, **changes):
    """The model of Maier and Stein."""
    length, width, time, energy = units
    model = {
        "variables": ["x", "y"],
        "drift": ["(x - x^3/L^2 - 10*x*(y/W)^2)/T", "-(1 + (x/L)^2)*y/T"],
        "sigma": ["L/sqrt(T*G)", "W/sqrt(T*G)"],
        "epsilon": 0.05 * energy,
        "dt": 0.005 * time,
        "start": [-0.8 * length, 0],
        "window": [[-1.5 * length, 1.3 * length], [-width, width]] if framed else None,
    }
    event = {"avoid": "(x/L + 1)^2 + (y/W)^2 <= 0.0123", "target": "x >= 0.51*L and y < 0.83*W"}
    parameters = {"L": length, "W": width, "T": time, "G": energy}
    method = {"score": "x + 0.5*L*(y/W)^2", "replicas": 50}
    return rs.Problem(
        {"model": model, "event": event, "parameters": parameters, "method": method}
    ).replace(**changes)


def well(units, framed, compiled=False, **changes):
    length, time = units
    energy = length**2 / time
    potential = "G*(((x/L)^2 - 1)^2 + 0.1*x/L)"
    if compiled:
        potential = numba.njit(lambda x: energy * (((x / length) ** 2 - 1) ** 2 + 0.1 * x / length))
    model = {
        "variables": ["x"],
        "potential": potential,
        "epsilon": 0.15 * energy,
        "dt": 0.002 * time,
    }
    model |= {
        "start": [-0.8 * length],
        "window": [[-1.7 * length, 1.7 * length]] if framed else None,
    }
    event = {"avoid": "x <= -L", "target": "x >= 0.83*L"}
    settings = {
        "model": model,
        "event": event,
        "parameters": {"L": length, "G": energy},
        "method": {"score": "x"},
    }
    return rs.Problem(settings).replace(**changes)


def at_rest(units, framed, compiled=False):
    return well(
        units,
        framed,
        compiled,
        kind="stationary",
        horizon=200 * units[1],
        algorithm="infinite-swapping",
    )


@cache
def theory_of_the_plane(units, framed):
    problem, (length, _, _, energy) = plane(units, framed), units
    report, predicted = rs.judge(problem, nodes=65), rs.predict(problem, nodes=65)
    curve = report.loss
    numbers = [
        curve.cost / energy,
        curve.max_loss / energy,
        curve.levels[-1] / length,
        predicted.probability,
    ]
    numbers += [predicted.probability_at_dt, predicted.relative_variance, predicted.steps]
    return numbers, [
        report.cautions,
        predicted.cautions,
        curve.judgement[:2],
        report.conditions.is_subsolution,
    ]


@pytest.mark.slow
@windows
@pytest.mark.parametrize("units", UNITS)
def test_loss_judge_and_predict(units, framed):
    (numbers, words), (plain_numbers, plain_words) = (
        theory_of_the_plane(one, framed) for one in (units, PLAIN)
    )
    assert numbers == pytest.approx(plain_numbers, rel=0.01, abs=0)
    assert words == plain_words


@cache
def runs_in_the_plane(units, framed):
    return rs.run(plane(units, framed), 30, 1, threads=1)


@pytest.mark.slow
@windows
@pytest.mark.parametrize("units", UNITS)
def test_runs(units, framed):
    scaled, plain = runs_in_the_plane(units, framed), runs_in_the_plane(PLAIN, framed)
    assert scaled.estimate == pytest.approx(plain.estimate, rel=1e-3)
    assert scaled.cautions == plain.cautions


@cache
def improved(units, framed, score):
    found = rs.improve(
        plane(units, framed, score=score, parameters={"c": 0}), tune=["c"] if "c" in score else None
    )
    return found.before / units[3], found.after / units[3]


@pytest.mark.slow
@pytest.mark.parametrize(("framed", "score"), [(True, "x + c*y^2"), (False, "x")])
def test_improve(framed, score):
    before, after = improved(PLAIN, framed, score)
    assert after < before / 2
    assert improved(UNITS[2], framed, score) == pytest.approx((before, after), abs=0.02 * before)


def test_the_least_action():
    scaled, plain = (instanton(plane(one, False)).cost / one[3] for one in (UNITS[2], PLAIN))
    assert scaled == pytest.approx(plain, rel=0.005)


@pytest.mark.parametrize(
    "drift", [["(-x + y*L/W)/T", "-2*y/T"], ["(-x - x^3/L^2 + y*L/W)/T", "-2*y/T"]]
)
def test_the_default_score_of_restart(drift):
    def scores(units):
        changes = {
            "kind": "exit",
            "domain": "(x/L)^2 + (y/W)^2 < 1",
            "horizon": 5 * units[2],
            "start": [0, 0],
        }
        problem = with_score(plane(units, False, drift=drift, score=None, **changes), default=True)
        return (
            problem.evaluate(
                problem.formulas.score, np.array([[0.3, 0.2], [-0.5, 0], [1, 1]]) * units[:2]
            )
            / units[3]
        )

    assert scores(UNITS[2]) == pytest.approx(scores(PLAIN), rel=0.01)


@cache
def answers_of_the_well(units, framed, compiled):
    problem, resting, energy = (
        well(units, framed, compiled),
        at_rest(units, framed, compiled),
        units[0] ** 2 / units[1],
    )
    curve, predicted, ladder = (
        rs.judge(problem, nodes=65).loss,
        rs.predict(problem, nodes=65),
        rs.ladder(resting),
    )
    runs = [rs.run(one, 8, 1, threads=1) for one in (problem, resting)]
    numbers = [
        curve.cost / energy,
        predicted.probability,
        exact_average(resting).value,
        ladder.deep / energy,
    ]
    numbers += [*ladder.best, *(run.estimate for run in runs)]
    return numbers, [curve.cautions, predicted.cautions, *(run.cautions for run in runs)]


@pytest.mark.slow
@windows
@pytest.mark.parametrize(
    ("units", "compiled"), [*((one, False) for one in LINE_UNITS), (LINE_UNITS[0], True)]
)
def test_a_potential(units, framed, compiled):
    numbers, words = answers_of_the_well(units, framed, compiled)
    plain_numbers, plain_words = answers_of_the_well((1.0, 1.0), framed, False)
    assert numbers == pytest.approx(plain_numbers, rel=0.01, abs=0)
    assert words == plain_words


@pytest.mark.parametrize("units", [(1.0, 1.0), *LINE_UNITS])
def test_a_missed_well_is_found(units):
    problem = at_rest(units, True).replace(algorithm="crude")
    assert "a well at" in missed_well(
        problem.replace(epsilon=problem.model.epsilon / 2, horizon=20 * units[1])
    )
    assert missed_well(problem.replace(horizon=1e5 * units[1])) == ""


@pytest.mark.parametrize("units", UNITS)
def test_lengths_and_frames_follow_each_variables_unit(units):
    scaled, plain = plane(units, False), plane(PLAIN, False)
    assert typical_lengths(scaled) / units[:2] == pytest.approx(typical_lengths(plain), rel=1e-6)
    assert frame(scaled).T / units[:2] == pytest.approx(frame(plain).T, rel=1e-6)
    speck = scaled.replace(target="abs(x - L) < 0.001*L and abs(y - W/2) < 0.001*W")
    assert find_point(speck, speck.formulas.target) / units[:2] == pytest.approx(
        [1, 0.5], abs=0.001
    )


def test_a_variable_without_noise_or_edges_is_measured_by_the_drift():
    model = {
        "variables": ["x", "v"],
        "drift": ["v", "-1e12*x - 1e5*v"],
        "sigma": [0, 1],
        "start": [0, 0],
    }
    event = {"kind": "exit", "domain": "x < 1e-9", "horizon": 1e-4}
    problem = rs.Problem({"model": model | {"epsilon": 1, "dt": 1e-9}, "event": event})
    assert typical_lengths(problem) == pytest.approx(
        [1e-9, 1e-9 * math.sqrt(1e12)], rel=1e-3, abs=0
    )


def test_loss_prints_costs_in_joules(raresim, tmp_path):
    (path := tmp_path / "joules.toml").write_text(
        plane((1e-9, 1e-9, 1.0, 1e-20), True, score="x").to_toml()
    )
    printed = raresim("loss", str(path), "--nodes", "65").out
    assert "0.0000" not in printed
    assert sum("e-21" in line and "UU" in line for line in printed.splitlines()) >= 3
