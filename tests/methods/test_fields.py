"""Every algorithm on fields, against Gaussian laws and against the sites written out."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import raresim_core as rs
from raresim_core.running.ensemble import Ensemble
from raresim_core.running.recording import ReplicaRecording
from raresim_core.scores.choosing import prepare
from raresim_core.theory.stiffness import stiffness

SITES, DT = 12, 0.05
RING = rs.Problem(
    {
        "model": {
            "variables": [f"u[{SITES}]"],
            "potential": "sum(u^2 + (u[i+1] - u[i])^2)/2",
            "ends": "periodic",
            "epsilon": 1,
            "dt": DT,
            "start": [0],
        },
        "event": {"kind": "terminal", "observable": "u[3]", "threshold": 2.3, "horizon": 1},
        "method": {"score": "u[3]*exp(2*t)"},
    }
)
RATES = 3 - 2 * np.cos(2 * np.pi * np.arange(SITES) / SITES)  # of the ring's modes
# The mean of the ring is an Ornstein–Uhlenbeck process by itself.
MEAN_ALONE = {"variables": ["m"], "drift": ["-m"], "sigma": math.sqrt(2 / SITES), "ends": None}


def assert_near(result, value, error=0.0):
    assert result.standard_error < 0.15 * value
    assert abs(result.estimate - value) < 4 * math.hypot(result.standard_error, error)


@pytest.mark.parametrize("algorithm", ["ams", "fms"])
def test_the_tail_of_one_site_is_gaussian(algorithm):
    variance = np.mean([2 * DT * (1 - RATES * DT) ** (2 * step) for step in range(20)]) * 20
    result = rs.run(RING.replace(algorithm=algorithm), 100, 1, threads=1)
    assert_near(result, norm.sf(2.3 / math.sqrt(variance)))


def test_a_time_average_is_gaussian():
    expected = "mean*t + mean(u)*(1 - exp(t - 1))"
    problem = RING.replace(kind="average", observable="mean(u)", threshold=0.5, score=expected)
    felt = np.cumsum((1 - DT) ** np.arange(20)) / 20
    spread = math.sqrt(2 * DT / SITES * (felt**2).sum())
    assert_near(rs.run(problem, 50, 1, threads=1), norm.sf(0.5 / spread))


@pytest.mark.parametrize("algorithm", ["restart", "splitting", "importance-sampling"])
def test_particles_leave_as_the_mean_alone_does(algorithm):
    leaving = RING.replace(kind="exit", domain="mean(u) < 0.7", score="4*max(mean(u), 0)^2")
    alone = leaving.replace(MEAN_ALONE, domain="m < 0.7", score="m", observable=None)
    plain = rs.run(alone.replace(algorithm="crude", replicas=20_000), 10, 1, threads=1)
    result = rs.run(leaving.replace(algorithm=algorithm), 10_000, 2, threads=1)
    assert_near(result, plain.estimate, plain.standard_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "variances"),
    [
        ({"algorithm": "crude"}, 1 / (RATES * (1 - RATES * DT / 2))),
        ({"algorithm": "crude", "dynamics": "metropolis", "step": 1.5}, 1 / RATES),
        ({"algorithm": "crude", "dynamics": "underdamped", "friction": 1}, 1 / RATES),
        ({"algorithm": "parallel-tempering", "temperatures": [1, 0.8], "dt": 0.002}, 1 / RATES),
        ({"algorithm": "infinite-swapping", "temperatures": [1, 0.8], "dt": 0.002}, 1 / RATES),
    ],
)
def test_the_variance_at_equilibrium(changes, variances):
    horizon = 40_000 * changes.get("dt", DT)
    problem = RING.replace(changes, kind="stationary", mean_of="mean(u^2)", horizon=horizon)
    assert_near(rs.run(problem, 16, 1, threads=1), variances.mean())


def written_out(problem, drifts, **changes):
    """The same model, with a name for each site of its periodic fields."""
    [size] = {field.size for field in problem.model.fields}

    def at(text, i):
        for shift in ("-2", "-1", "+1", ""):
            text = text.replace(f"[i{shift}]", str((i + int(shift or 0)) % size))
        return text

    names = [word.replace("[", "").replace("]", "") for word in problem.model.variables]
    drift = [at(text, i) for text in drifts for i in range(size)]
    model = {"variables": names, "drift": drift, "start": problem.model.start, "ends": None}
    return problem.replace(model | changes)


LORENZ = {
    "variables": ["x[5]"],
    "drift": ["(x[i+1] - x[i-2])*x[i-1] - x[i] + 2"],
    "start": ["2 + sin(i)/2"],
    "domain": "max(x) < 4.6",
    "score": "max(x)",
}
BRUSSELATOR = {
    "variables": ["a[3]", "b[3]"],
    "drift": [
        "1 - 3*a[i] + a[i]^2*b[i] + (a[i-1] - 2*a[i] + a[i+1])/5",
        "2*a[i] - a[i]^2*b[i] + b[i-1] - 2*b[i] + b[i+1]",
    ],
    "start": [1, 2],
    "epsilon": 0.02,
    "domain": "sum(a) < 4.3",
    "score": "sum(a)",
}


@pytest.mark.parametrize(
    ("model", "measure", "edge"),
    [(LORENZ, "max(x0, x1, x2, x3, x4)", 4.6), (BRUSSELATOR, "a0 + a1 + a2", 4.3)],
)
def test_a_field_is_its_sites_written_out(model, measure, edge):
    field = RING.replace(model, kind="exit", dt=0.01, observable=None)
    plain = written_out(field, model["drift"], domain=f"{measure} < {edge}", score=measure)
    one, other = (rs.run(problem, 100, 1, threads=1) for problem in (field, plain))
    assert_near(one, other.estimate, other.standard_error)
    point = np.array(field.model.start)
    assert stiffness(field, point) == pytest.approx(stiffness(plain, point), rel=0.02)


@pytest.mark.parametrize("algorithm", ["ams", "restart"])
def test_runs_are_the_same_on_any_threads_and_lanes(algorithm):
    changes = {"kind": "exit", "domain": "mean(u) < 0.7", "score": "4*mean(u)"}
    problem, found = prepare(RING.replace(changes, algorithm=algorithm, replicas=20)).problem, []
    for threads, lanes in ((1, 1), (2, 4), (1, 8)):
        ensemble = Ensemble(problem, 5, 40, threads=threads, lanes=lanes)
        ensemble.finish()
        found.append(ensemble.rows[["log_estimate", "steps"]].tolist())
    assert found[0] == found[1] == found[2]


def test_a_watched_path_is_walked_again_to_the_same_end():
    problem = prepare(RING.replace(replicas=10)).problem
    run = ReplicaRecording(problem, 3)
    assert run.finish().estimate == rs.run(problem, 1, 3, threads=1).estimate
    last = len(run.entries) - 1
    path = run.path(last).points
    assert path.shape == (21, SITES + 3)
    assert (path[0, :SITES] == 0).all() and (path[-1, :-1] == run.ends[last]).all()


def test_a_long_step_is_noticed_among_many_sites():
    large = RING.replace(variables="u[400]", threshold=0, replicas=10)
    assert stiffness(large, np.zeros(400)) == pytest.approx(5, rel=0.02)
    assert "time-step" in rs.run(large.replace(dt=0.2), 2, 1, threads=1).cautions
    assert "time-step" not in rs.run(large.replace(dt=0.02), 2, 1, threads=1).cautions


@pytest.mark.slow
def test_faults_at_some_site_are_explained():
    with pytest.raises(rs.ProblemError, match="drift of u is undefined"):
        rs.run(RING.replace(drift=["log(u[i+1] + 0.5)"]), 1, 1)
    assert rs.run(RING.replace(drift=["-u^3"], dt=1, horizon=99), 1, 1).status == "diverged"
    assert "negative-root" in rs.run(RING.replace(sigma="sqrt(u + 0.1)"), 1, 1).cautions
