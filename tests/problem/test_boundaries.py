"""Periodic variables and walls, in the simulation and at equilibrium."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.problem.boundaries import Range, broken_at_seams, folded, limits
from raresim_core.problem.formula import evaluate, name
from raresim_core.problem.geometry.frame import frame
from raresim_core.theory.equilibrium import exact_average
from tests import exact

TORSION = rs.Problem(
    {
        "model": {
            "variables": "phi",
            "potential": "1 + cos(3*phi) + 0.5*(1 + cos(phi))",
            "periodic": {"phi": ["-pi", "pi"]},
            "epsilon": 0.2,
            "dt": 0.002,
            "start": 3.14,
        },
        "event": {"kind": "stationary", "target": "cos(phi) > -0.5", "horizon": 200},
        "method": {"algorithm": "infinite-swapping"},
    }
)
WORKLOAD = rs.Problem(
    {
        "model": {
            "variables": "w",
            "drift": "-1",
            "walls": {"w": [0, math.inf]},
            "epsilon": 0.2,
            "dt": 0.01,
            "start": 0.1,
        },
        "event": {"kind": "exit", "domain": "w < 1", "horizon": 2},
        "method": {"score": "w"},
    }
)
SLIP = rs.load("phase-slip")
METROPOLIS = {"dynamics": "metropolis", "algorithm": "crude", "horizon": 100}
INERTIA = {"dynamics": "underdamped", "friction": 2, "dt": 0.02, "horizon": 2000}


def torsion_share():
    phi = np.linspace(-math.pi, math.pi, 600_000, endpoint=False)
    weights = np.exp(-(np.cos(3 * phi) + 0.5 * np.cos(phi)) / 0.2)
    return weights[np.cos(phi) > -0.5].sum() / weights.sum()


def overflow():
    """For the mirrored Euler chain, by Nyström's method."""
    points, weights = np.polynomial.legendre.leggauss(200)
    nodes, weights, step = (points + 1) / 2, weights / 2, stats.norm(-0.01, math.sqrt(0.002))
    here = np.append(nodes, 0.1)[:, None]
    kernel, chance = (step.pdf(nodes - here) + step.pdf(-nodes - here)) * weights, np.zeros(201)
    for _ in range(200):
        chance = step.sf(1 - here[:, 0]) + kernel @ chance[:-1]
    return chance[-1]


@pytest.mark.parametrize("ends", [(0, math.inf), (-math.inf, 2), (-1, 2), (-5, -3), (-1e30, 1)])
def test_a_step_of_any_length_is_mirrored_until_it_is_inside(ends):
    low, high = ends
    for x in np.random.default_rng(0).normal(0, 20, 100):
        wanted, turns = x, 0
        while not low <= wanted <= high:
            wanted, turns = 2 * (low if wanted < low else high) - wanted, turns + 1
        landed, turned = (evaluate(tree, {"x": x}) for tree in folded(Range(*ends), name("x")))
        assert (landed, turned) == (pytest.approx(wanted), turns % 2)
        assert Range(*ends).confined(np.array(x)) == pytest.approx(wanted)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "runs"),
    [
        ({}, 100),
        ({"algorithm": "restart", "score": None}, 20_000),
        ({"algorithm": "importance-sampling", "score": "w"}, 20_000),
        ({"score": "committor"}, 50),
        (
            {
                "drift": 1,
                "walls": "w = [-inf, 0]",
                "start": -0.1,
                "domain": "w > -1",
                "score": "-w",
            },
            100,
        ),
    ],
)
def test_a_workload_overflows_as_the_mirrored_chain_does(changes, runs):
    exact.assert_agrees(rs.run(WORKLOAD.replace(changes), runs, 1), overflow())


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"periodic": {"phi": [0, "2*pi"]}, "algorithm": "parallel-tempering"},
        METROPOLIS | {"step": 20},  # longer than the ring
        INERTIA,
    ],
)
def test_an_angle_settles_into_its_gibbs_measure(changes):
    problem = TORSION.replace(changes)
    assert exact_average(problem).value == pytest.approx(torsion_share(), rel=1e-3)
    exact.assert_agrees(rs.run(problem, 16, 1), torsion_share(), slack=0.02)


@pytest.mark.parametrize("changes", [{"dt": 0.0005}, METROPOLIS | {"step": 7}, INERTIA])
def test_a_gas_between_two_walls_thins_with_height(changes):
    box = {"periodic": None, "walls": {"phi": [1, 2]}, "start": 1, "potential": "phi"}
    problem = TORSION.replace(box, target="phi > 1.5", algorithm="crude").replace(changes)
    truth = (math.exp(-2.5) - math.exp(-5)) / (1 - math.exp(-5))
    assert exact_average(problem).value == pytest.approx(truth, rel=1e-3)
    exact.assert_agrees(rs.run(problem, 16, 1), truth, slack=0.01)


def test_three_angles_mix_though_their_wells_lie_on_the_seam():
    problem = TORSION.replace(
        variables=["p", "q", "r"],
        potential="3*(cos(p) + cos(q) + cos(r))",
        periodic={word: ["-pi", "pi"] for word in "pqr"},
        start=[3, 3, -3],
        target="cos(p) > -0.9",
        algorithm="crude",
        horizon=50,
    )
    ring = stats.vonmises(15)
    exact.assert_agrees(rs.run(problem, 16, 1), 2 * ring.cdf(-math.acos(0.9)), slack=0.02)


@pytest.mark.parametrize("low", [-math.pi, 0, 1])
def test_the_ladder_takes_the_lower_barrier_of_a_ring(low):
    found = rs.ladder(
        TORSION,
        potential="-cos(2*phi) + 0.2*sin(phi) - 0.1*cos(phi)",
        periodic={"phi": [low, low + 2 * math.pi]},
        target="cos(phi) < -0.9",
    )
    assert math.sin(found.barrier) == pytest.approx(-1, abs=0.01)
    assert found.beyond and found.deep == pytest.approx(1.906, abs=0.01)


def test_the_ladder_sees_a_well_against_a_wall():
    changes = {"periodic": None, "walls": {"phi": [0, 3]}, "potential": "phi*(phi - 2)^2 + phi/9"}
    found = rs.ladder(TORSION.replace(changes, start=0.1, target="phi > 1.5"))
    assert found.wells == pytest.approx((0, 1.97), abs=0.01)


def test_a_start_is_wrapped_and_a_window_goes_once_round():
    problem = TORSION.replace(start=7, window=[0, 1])
    assert problem.model.start == pytest.approx((7 - 2 * math.pi,))
    assert frame(problem).tolist() == limits(problem.model).tolist() == [[-math.pi, math.pi]]
    assert frame(WORKLOAD.replace(window=[-1, 2])).tolist() == [[0, 2]]


def test_a_drawn_path_is_broken_where_it_wraps():
    path = broken_at_seams(TORSION.model, [[3, 0], [3.1, 10], [-3.1, 20], [-3, 30]])
    np.testing.assert_array_equal(path[:, 1], [0, 10, np.nan, 20, 30])


def test_ranges_are_saved_as_they_were_typed():
    problem = WORKLOAD.replace({"parameters": {"L": 1}, "walls": "w = [-L/2, ∞]"})
    assert limits(problem.replace(L=3).model).tolist() == [[-1.5, math.inf]]
    assert rs.loads(problem.to_toml()) == problem
    assert rs.Problem(json.loads(json.dumps(problem.to_dict(), allow_nan=False))) == problem
    assert WORKLOAD.replace(periodic="[]") == WORKLOAD


def test_the_stored_sample_opens_whole():
    problem = rs.load(Path(__file__).parents[1] / "formats" / "boundaries-1.toml")
    assert problem.model.variables == ("phi", "z", "v_phi", "v_z")
    assert problem.model.start == (0, 0.25, 0.5, 0)
    assert limits(problem.model)[:2].tolist() == [[-math.pi, math.pi], [0, math.inf]]
    assert problem.evaluate(problem.formulas.potential, [0, 0, 1, 2]) == 2


@pytest.mark.parametrize(
    ("problem", "changes", "key", "remedy"),
    [
        (TORSION, {"periodic": None}, "model.potential", 'periodic = { phi = ["-pi", "pi"] }'),
        (TORSION, {"periodic": {"psi": [0, 1]}}, "model.periodic", "Did you mean 'phi'"),
        (TORSION, {"periodic": ["phi"]}, "model.periodic", "name and its range"),
        (TORSION, {"periodic": {"phi": 6.28}}, "model.periodic", "[low, high]"),
        (TORSION, {"periodic": {"phi": [0, "inf"]}}, "model.periodic", "model.walls"),
        (TORSION, {"periodic": {"phi": [0, "phi"]}}, "model.periodic", "phi"),
        (TORSION, {"walls": {"phi": [0, 4]}}, "model.walls", "periodic too"),
        (TORSION, {"potential": "cos(phi) - phi"}, "model.potential", "not periodic"),
        (WORKLOAD, {"walls": {"w": [1, 0]}}, "model.walls", "low end below"),
        (WORKLOAD, {"start": -1}, "model.start", "between them"),
        (WORKLOAD, {"domain": "w > 0"}, "event.domain", "inside that range"),
        (SLIP, {"target": "theta >= pi"}, "event.target", "out of model.periodic"),
        (rs.load("queue"), {"walls": {"x": [0, 9]}}, "model.walls", "rate that is 0"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(problem, changes, key, remedy):
    with pytest.raises(rs.ProblemError) as caught:
        rs.run(problem.replace(changes), 2, 1)
    assert caught.value.key == key and remedy in caught.value.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "is_noted"),
    [
        ({}, False),
        ({"periodic": {"theta": [-3.14, 3.14]}}, False),
        ({"periodic": {"theta": [-3, 4]}}, True),
        ({"sigma": "1 + theta/9"}, True),
        ({"potential": "-cos(theta) - detuning*theta"}, True),
        ({"drift": "-theta", "target": "abs(theta) > 1"}, False),  # no path gets to the seam
    ],
)
def test_a_model_that_jumps_at_the_seam_is_noted(changes, is_noted):
    assert ("not-periodic" in rs.run(SLIP.replace(changes), 2, 1).cautions) == is_noted


def test_a_step_that_a_wall_throws_back_is_noted():
    assert "time-step" not in rs.run(WORKLOAD, 10, 1).cautions
    assert "time-step" in rs.run(WORKLOAD.replace(dt=0.4), 10, 1).cautions
