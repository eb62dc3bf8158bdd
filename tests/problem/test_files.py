import pickle
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import raresim_core as rs
from raresim_core.problem.formula import to_text
from raresim_core.problem.loading import preset_text
from tests.problem.trees import SMOOTH, trees

TEXT = preset_text("maier-stein").replace("β", "beta")
PROBLEM = rs.loads(TEXT)


@pytest.mark.slow
@pytest.mark.parametrize("name", rs.presets())
def test_presets_survive_saving_and_their_scores_parse(name):
    problem = rs.load(name)
    assert rs.loads(problem.to_toml()) == problem == pickle.loads(pickle.dumps(problem))
    assert problem.description
    for score in problem.scores.values():
        assert problem.replace(score=score).method.score == score


@pytest.mark.slow
@given(st.text(max_size=30), trees(SMOOTH, ("+", "*")), st.floats(1e-9, 1e9), st.integers(2, 10**5))
def test_any_problem_survives_saving(name, score, epsilon, replicas):
    problem = PROBLEM.replace(
        name=name or "a", score=f"x*({to_text(score)})", epsilon=epsilon, replicas=replicas
    )
    assert rs.loads(problem.to_toml().encode()) == problem


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("[model]", "[Model]").replace("epsilon", "EPSILON").replace('"ams"', '"AMS"'),
        TEXT.replace("0.02", '"0.02"').replace("replicas = 100", "replicas = 1e2"),
    ],
    ids=range(9),
)
def test_files_as_editors_save_them(content):
    assert rs.loads(content) == PROBLEM


def test_one_number_stands_for_a_list_of_one():
    assert rs.load("double-well", variables="x", start=-0.8, window=[-1.5, 1.5]) == rs.load(
        "double-well"
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("epsilon", "epsilom", "model.epsilom: This key is not known. Did you mean 'epsilon'?"),
        ("dt = 0.002", "dt = 0.002\nkill = 3", "It belongs under [method]"),
        ("dt = 0.002", "", "model.dt: This is missing"),
        ("0.02", "0,02", "line 8"),
        ("0.02", "nan", "not a usable number"),
        ("format = 1", "format = 2", "Upgrade"),
        ("[-0.8, 0.0]", "[-0.8]", "one entry for each variable"),
        ("beta = 10", "x = 10", "declared twice"),
        ("beta = 10", "t = 10", "t is always the time"),
        ("-(1 + x^2)*y", "-(1 + x^2*y", "model.drift (entry 2)"),
        ("[model]", '[model]\npotential = "x"', "not both"),
        (TEXT, "", "empty"),
        (TEXT, "#" * 1_000_001, "over 1,000,000 bytes"),
    ],
    ids=range(13),
)
def test_bad_files_name_the_cause(old, new, words):
    with pytest.raises(rs.ProblemError) as refusal:
        rs.loads(TEXT.replace(old, new, 1))
    assert words in str(refusal.value)


def test_a_key_that_the_algorithm_does_not_use_is_kept():
    problem = PROBLEM.replace({"method.split": 5, "method.levels": 3})
    assert tomllib.loads(problem.to_toml())["method"].items() >= {"split": 5, "levels": 3}.items()


def test_a_missing_file_suggests_a_preset():
    with pytest.raises(rs.ProblemError, match="Did you mean 'maier-stein'"):
        rs.load("meier-stein")


def test_a_file_copied_from_a_web_page():
    problem = rs.load("headwind")
    copied = problem.to_toml().replace("epsilon =", "epsilon\xa0=")
    assert rs.loads(f"```toml\n{copied}```\n") == problem
