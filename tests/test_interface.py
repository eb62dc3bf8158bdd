"""The public functions' keywords, `committor` and `quasipotential`, cancelling and diagnosis."""

import numpy as np
import pytest
from scipy import integrate

import raresim_core as rs
from raresim_core.scores import diagnosis

WELL = rs.load("double-well")


def tilted_well(unit):
    """V = x⁴/4 − x²/2 + y², with x in any unit. Only x decides the event."""
    model = {
        "variables": ["x", "y"],
        "drift": [f"x - x^3/{unit}^2", "-2*y"],
        "sigma": [[unit, 0], [0, 1]],
        "epsilon": 0.1,
        "dt": 0.01,
        "start": [-0.8 * unit, 0],
    }
    event = {"avoid": f"x < {-0.9 * unit}", "target": f"x > {0.9 * unit}"}
    return rs.Problem({"model": model, "event": event})


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1000])
def test_the_committor_and_the_quasipotential_of_a_gradient(unit):
    def potential(x):
        return x**4 / 4 - x**2 / 2

    def scale(x):
        return integrate.quad(lambda z: np.exp(2 * potential(z) / 0.1), -0.9, x)[0]

    problem, xs = tilted_well(unit), np.array([-0.8, -0.5, -0.2])
    points = np.column_stack([unit * xs, np.zeros(3)])
    exact = [scale(x) / scale(0.9) for x in xs]
    assert rs.committor(problem, points) == pytest.approx(exact, rel=0.02)
    costs = 2 * (potential(xs) - potential(-0.8))
    assert rs.quasipotential(problem, points) == pytest.approx(costs, abs=0.005)
    assert rs.committor(problem, [[-unit, 0], [unit, 0]]).tolist() == [0, 1]
    assert np.isnan([rs.committor(problem, [0, 99]), rs.quasipotential(problem, [0, 99])]).all()


@pytest.mark.parametrize("kind", ["hitting", "transition"])
def test_the_committor_of_a_gambler(kind):
    model = {"variables": "n", "dynamics": "jump", "jumps": "1: 1; -1: points*min(n, 1)"}
    model["start"] = 1 if kind == "hitting" else 0
    event = {"kind": kind, "avoid": "n <= 0", "target": "n >= 30"}
    problem = rs.Problem({"model": model, "event": event, "parameters": {"points": 2}})
    counts = np.arange(31)
    exact = (3.0**counts - 1) / (3.0**30 - 1)
    assert rs.committor(problem, counts, points=3) == pytest.approx(exact, rel=1e-9, abs=0)
    assert np.isnan(rs.committor(problem, [1, 1.5])[1])


def test_the_committor_is_not_given_where_states_were_cut_off():
    """Only n decides the event, and m can grow without end."""
    jumps = [([1, 0], "1"), ([-1, 0], "2"), ([0, 1], "1")]
    model = {"variables": "n, m", "dynamics": "jump", "start": [1, 0]}
    model["jumps"] = [{"change": change, "rate": rate} for change, rate in jumps]
    problem = rs.Problem({"model": model, "event": {"avoid": "n <= 0", "target": "n >= 8"}})
    found = rs.committor(problem, [[3, m] for m in range(5000)])
    assert np.isfinite(found[0]) and np.isnan(found[-1])
    assert found[np.isfinite(found)] == pytest.approx(7 / 255, rel=1e-3)


@pytest.mark.parametrize("function", [rs.committor, rs.quasipotential])
def test_wrong_points_and_problems_are_refused(function):
    for points in ([0, 0, 0], "x", [0, np.nan], [[0, 0], [0]]):
        with pytest.raises(rs.ProblemError, match=r"^points"):
            function(tilted_well(1), points)
    with pytest.raises(rs.NoTheory):
        function(rs.load("ou-exit"), [0])


@pytest.mark.parametrize(
    "study",
    [
        lambda problem, **more: rs.compare(problem, ["", "crude"], 3, 1, **more),
        lambda problem, **more: rs.sweep(problem, "replicas", [10, 20], 3, 1, **more),
        lambda problem, **more: rs.rate_function(problem, [0.5], [1, 2], 3, 1, **more),
    ],
)
def test_studies_take_changes(study):
    problem = rs.load("ou-average", horizon=2, replicas=20, parameters={"options": 1})
    changes = {"epsilon": 2, "options": 5}
    found, expected = study(problem, threads=1, **changes), study(problem.replace(changes))
    for result, other in zip(found.results, expected.results, strict=True):
        assert (result.problem, result.estimate) == (other.problem, other.estimate)
        assert (result.problem.model.epsilon, result.problem.parameters["options"]) == (2, 5)
    with pytest.raises(rs.ProblemError, match="epsilon"):
        study(problem, epsilom=2)


@pytest.mark.slow
@pytest.mark.parametrize(("old", "new"), [("rate", "rate-function"), ("clones", "two-clones")])
def test_a_renamed_command_keeps_its_old_name(raresim, old, new):
    arguments = {
        "rate": ("ou-average", "--horizons", "1,2", "--thresholds", "0.5", "--runs", 3),
        "clones": ("headwind", "--epsilons", "0.8", "--runs", 100),
    }[old]
    field = "trends" if old == "rate" else "predicted"
    by_old, by_new = (raresim.json(name, *arguments, "--seed", 1) for name in (old, new))
    assert by_old[field] == by_new[field]
    listed = [line.split()[0] for line in raresim("--help").out.splitlines() if line.strip()]
    assert new in listed
    assert old not in listed


def test_cancelling_is_not_taken_for_a_fault_of_the_problem():
    calls = []

    def once(*_):
        calls.append(None)
        if len(calls) == 5:
            raise rs.Cancelled

    with pytest.raises(rs.Cancelled):
        rs.run(rs.load("tandem"), seed=987, score="learned", progress=once, threads=1)


@pytest.mark.slow
def test_reading_a_result_learns_nothing(monkeypatch):
    model = {"variables": "x, y, z", "drift": ["-6", "-y", "-z"], "epsilon": 1, "dt": 0.01}
    event = {"avoid": "x < -0.1", "target": "x > 1.2"}
    tables = {"model": model | {"start": [0, 0, 0]}, "event": event, "method": {"score": "x"}}
    result = rs.run(rs.Problem(tables), 200, seed=1)
    monkeypatch.delattr(diagnosis, "_learned_variance")
    assert "apparent-bias" not in result.cautions
    assert 0.5 < result.predicted / result.relative_variance < 2
