"""A key with its table means that table, and a bare name that could be two things says so."""

import pytest

import raresim_core as rs

NEURON = """
[model]
variables = ["u"]
drift = ["(u - u^3)/epsilon"]
epsilon = 0.2
dt = 0.01
start = [-0.8]
[parameters]
epsilon = 1
horizon = 3
N = 7
[event]
avoid = "u <= -0.9"
target = "u >= 0.9"
[method]
score = "u"
replicas = 20
"""


def settings(comparison):
    return [
        (one.problem.model.epsilon, one.problem.parameters["epsilon"]) for one in comparison.results
    ]


def test_a_key_with_its_table_means_that_table():
    problem = rs.loads(NEURON)
    slower = rs.sweep(problem, "parameters.epsilon", [0.5, 2], 4, 1)
    assert (slower.swept, settings(slower)) == ("parameters.epsilon", [(0.2, 0.5), (0.2, 2)])
    assert "measured_cost" not in slower.trends["as typed"].columns
    louder = rs.sweep(problem, "model.epsilon", [0.5, 2], 4, 1)
    assert (louder.swept, settings(louder)) == ("epsilon", [(0.5, 1), (2, 1)])
    both = rs.compare(
        problem, ["parameters.epsilon=2", "model.epsilon=0.3; method.N=30", "N=9"], 4, 1
    )
    assert settings(both) == [(0.2, 2), (0.3, 1), (0.2, 1)]
    assert [
        (one.problem.method.replicas, one.problem.parameters["N"]) for one in both.results[1:]
    ] == [
        (30, 7),
        (20, 9),
    ]
    assert "ambiguous-name" not in slower.cautions + louder.cautions + both.cautions


@pytest.mark.parametrize(
    ("key", "remedy"), [("parameters.dt", "model.dt"), ("model.kill", "method.kill")]
)
def test_a_key_under_the_wrong_table_is_refused(key, remedy):
    with pytest.raises(rs.ProblemError, match=f"Write {remedy}"):
        rs.sweep(rs.loads(NEURON), key, [1, 2])


def test_a_bare_name_keeps_its_meaning_with_a_warning(raresim, tmp_path, caplog):
    problem = rs.loads(NEURON)
    swept = rs.sweep(problem, "epsilon", [0.5], 4, 1)
    assert (settings(swept), swept.cautions.count("ambiguous-name")) == ([(0.5, 1)], 1)
    assert problem.replace(epsilon=0.3).model.epsilon == 0.3
    assert caplog.text.count("Write parameters.epsilon or model.epsilon") == 2
    (tmp_path / "neuron.toml").write_text(NEURON)
    for command in ("run", "loss", "predict"):
        assert (
            "ambiguous-name"
            in raresim.json(command, tmp_path / "neuron.toml", "--set", "epsilon=0.3")["cautions"]
        )


def test_raresims_own_changes_never_warn(caplog):
    names = (
        "dt",
        "start",
        "window",
        "score",
        "levels",
        "algorithm",
        "replicas",
        "kill",
        "kind",
        "avoid",
        "target",
    )
    problem = rs.loads(NEURON, {"parameters": dict.fromkeys(names, 1)})
    assert rs.judge(problem, nodes=65).loss.cost == pytest.approx(
        2 * (0.8**2 / 2 - 0.8**4 / 4), rel=0.01
    )
    assert rs.predict(problem, nodes=65).seconds() > 0
    assert rs.variance_shares(problem, 10, 1).relative_variance > 0
    assert (
        "ambiguous-name"
        not in rs.run(problem.replace({"method.algorithm": "fms"}), 4, 1, extrapolate=True).cautions
    )
    assert not caplog.text
