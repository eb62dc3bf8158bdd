"""The master equation's answers, against closed forms and a solver that shares nothing with it."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import raresim_core as rs
from raresim_core.scores.prediction import predicted_variance
from raresim_core.theory.markov import chain
from raresim_core.theory.markov.chain import BRIEF, QUICK
from raresim_core.theory.markov.deadline import TimedCommittor
from raresim_core.theory.markov.listed import committor_plane, exact_committor, is_solvable, solved
from raresim_core.theory.markov.solutions import Committor
from tests import exact
from tests.master_equation import exit_chance


def problem(model, event, score, **method):
    return rs.Problem({"model": model, "event": event, "method": {"score": score, **method}})


def ruin(goal, unit=1.0):
    model = {
        "dynamics": "jump",
        "variables": "w",
        "jumps": f"{unit}: 1; {-unit}: 3",
        "start": unit,
    }
    event = {"kind": "hitting", "avoid": "w <= 0", "target": f"w >= {(goal - 0.5) * unit}"}
    return problem(model, event, "w")


def arrivals(threshold, score="timed"):
    event = {"kind": "terminal", "observable": "N", "threshold": threshold, "horizon": 2}
    return problem({"reactions": ["-> N: 1.5"], "start": {"N": 0}}, event, score)


TANDEM = problem(
    {
        "dynamics": "jump",
        "variables": "a, b",
        "jumps": "1, 0: where(a < 14, 3, 0); -1, 1: where(a > 0, 2, 0); 0, -1: where(b > 0, 6, 0)",
        "start": [0, 1],
    },
    {"kind": "hitting", "avoid": "b <= 0", "target": "b >= 14"},
    "b",
)
PRODUCTION = problem(
    {"reactions": ["-> X: 1", "X -> : 0.025"], "start": {"X": 40}},
    {"kind": "exit", "domain": "X < 80", "horizon": 100},
    "X",
)
# Six species and three conservation laws.
CYCLE = problem(
    {
        "reactions": [
            "E + S <-> C: 0.2, 1",
            "C -> E + P: 0.5",
            "F + P <-> D: 0.2, 1",
            "D -> F + S: 0.5",
        ],
        "start": {"E": 2, "S": 12, "F": 2, "P": 12},
    },
    {"kind": "exit", "domain": "P > 3", "horizon": 8},
    "-P",
)
# No bound on the messengers.
GENE = problem(
    {
        "reactions": ["-> M: 1", "M -> : 1", "M -> M + P: 2", "P -> : 0.5"],
        "start": {"M": 1, "P": 4},
    },
    {"kind": "exit", "domain": "P < 24", "horizon": 4},
    "P + M",
)


def test_the_reference_answers():
    assert rs.predict(TANDEM).probability == pytest.approx(1.138931e-9, rel=1e-6, abs=0)
    assert rs.predict(PRODUCTION).probability == pytest.approx(2.985961e-7, rel=1e-6, abs=0)


@pytest.mark.parametrize(("goal", "unit"), [(10, 1.0), (500, 1.0), (30, 0.1), (30, 7e-9)])
def test_ruin_keeps_its_digits_and_has_the_variance_of_its_stages(goal, unit):
    found = rs.predict(ruin(goal, unit))
    assert found.probability == pytest.approx(float(Fraction(2, 3**goal - 1)), rel=1e-9, abs=0)
    odds = sum((3 ** (k + 1) - 1) / (3**k - 1) - 1 for k in range(1, goal))
    assert found.relative_variance == pytest.approx(odds, rel=1e-3)


@pytest.mark.parametrize("threshold", [8, 150])
def test_a_poisson_tail_keeps_its_digits(threshold):
    found = solved(arrivals(threshold))
    assert found.probability == pytest.approx(stats.poisson.sf(threshold, 3), rel=1e-6, abs=0)


def test_what_is_cut_off_is_bounded():
    def moves(m, p):
        born = [(float(m < 40), (m + 1, p)), (2 * m, (m, p + 1))]
        return [*born, (m, (m - 1, p)), (p / 2, (m, p - 1))]

    truth, found = exit_chance(moves, (1, 4), lambda m, p: p < 24, 4), solved(GENE)
    assert found.leaked.sum() > 0
    assert -1e-9 < truth / found.probability - 1 < found.error + 1e-9 < 1e-5
    few = found.chain.among(found.chain.points[:, 0] <= 7)
    rough = TimedCommittor(GENE, few, QUICK, lambda: None)
    assert 1.01 < truth / rough.probability < 1 + rough.error


def test_sweeps_agree_with_a_factorisation(monkeypatch):
    listed = solved(TANDEM).chain
    monkeypatch.setattr(chain, "Elimination", None)
    monkeypatch.setattr(chain, "elimination_work", lambda chain: math.inf)
    swept = Committor(TANDEM, listed, BRIEF).chances
    monkeypatch.undo()
    assert swept == pytest.approx(solved(TANDEM).chances, rel=1e-7, abs=0)


@pytest.mark.parametrize("model", [TANDEM, CYCLE, GENE, ruin(30, 0.1), ruin(2)])
def test_the_score_finds_every_state(model):
    found = solved(model)
    for at in (0, len(found.times) // 2):
        logs = model.evaluate(exact_committor(model), found.chain.points, found.times[at])
        possible = found.chances[at] > 1e-200
        assert logs[possible] == pytest.approx(np.log(found.chances[at, possible]), abs=1e-8)
    assert found.chances[0, 0] == pytest.approx(found.probability, rel=1e-5, abs=0)
    anywhere = np.random.default_rng(1).normal(0, 50, (200, model.dimension))
    assert np.isfinite(model.evaluate(exact_committor(model), anywhere)).all()


def test_states_that_fill_little_of_their_box_are_found():
    names = "ABCDEF"
    ring = [f"{one} -> {other}: 1" for one, other in zip(names, names[1:] + "A", strict=True)]
    event = {"kind": "hitting", "avoid": "A >= 5", "target": "F >= 11"}
    model = problem({"reactions": ring, "start": dict.fromkeys(names, 2)}, event, "F")
    found = solved(model)
    possible = found.chances[0] > 0
    logs = model.evaluate(exact_committor(model), found.chain.points[possible])
    assert possible.sum() > 4000
    assert logs == pytest.approx(np.log(found.chances[0, possible]), abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (TANDEM, {"score": "committor"}),
        (TANDEM, {"score": "a + 2*b", "algorithm": "fms", "levels": list(range(4, 40, 2))}),
        (CYCLE, {"score": "committor"}),
        (GENE, {"score": "P + M - 2*t"}),
        (arrivals(12), {}),
        (arrivals(12), {"score": "vanilla"}),
    ],
)
def test_runs_have_the_predicted_mean_variance_and_work(model, changes):
    model = model.replace(changes, replicas=400)
    found, result = rs.predict(model), rs.run(model, 400, seed=1)
    exact.assert_agrees(result, found.probability)
    assert abs(math.log(result.relative_variance / found.relative_variance)) < 4 * result.work_error
    assert result.steps / 400**2 == pytest.approx(found.steps / found.replicas, rel=0.05)
    assert (np.diff(found.shares.levels) > 0).all()
    assert found.shares.ideal.sum() == pytest.approx(-math.log(found.probability), rel=0.01)


def test_the_plane_holds_the_committor():
    plane = committor_plane(TANDEM, ("b", "a"))
    assert [axis.tolist() for axis in plane.axes] == [list(range(15))] * 2
    assert plane.log_chances[1, 0] == pytest.approx(math.log(1.138931e-9))
    assert (plane.log_chances[0] == -math.inf).all()
    timed = committor_plane(PRODUCTION, ("t", "X"))
    assert timed.log_chances[0, 40] == pytest.approx(math.log(2.985961e-7))
    assert (np.diff(timed.log_chances[:-1, 60]) <= 0).all()


def test_too_many_states_or_jumps_are_refused():
    species = [f"{side}: 20" for one in "ABCDEF" for side in (f"-> {one}", f"{one} -> ")]
    event = {"kind": "exit", "domain": "A + B + C + D + E + F < 40", "horizon": 0.2}
    crowd = problem({"reactions": species, "start": {"A": 1}}, event, "A")
    assert not is_solvable(crowd, QUICK)
    assert predicted_variance(crowd) is None
    with pytest.raises(rs.NoTheory, match="jumps by the horizon"):
        rs.predict(PRODUCTION, horizon=1e9)


def test_an_impossible_event_and_a_negative_rate_are_named():
    with pytest.raises(rs.NoTheory, match="cannot lead to B"):
        rs.predict(TANDEM, target="a >= 15")
    with pytest.raises(rs.ProblemError, match=r"rate of jump 1 is -0\.5"):
        rs.predict(ruin(10), jumps="1: 4.5 - w; -1: 3")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("species", "cause"), [(20, "far beyond"), (150, "a few jumps"), (400, "800 kinds of jump")]
)
def test_a_huge_network_is_refused_before_any_score_is_learned(species, cause, monkeypatch):
    monkeypatch.delattr("raresim_core.scores.choosing.Contest")
    model = {
        "reactions": [f"0 <-> X{k}: 20, 1" for k in range(species)],
        "start": {f"X{k}": 20 for k in range(species)},
    }
    event = {"kind": "exit", "domain": "X0 < 50", "horizon": 10}
    with pytest.raises(rs.NoTheory, match=f"too large to solve.*{cause}"):
        rs.predict(problem(model, event, "auto"))
