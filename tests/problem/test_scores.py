"""Scores from tables, and Python functions in place of formulas."""

import io
import math

import numba
import numpy as np
import pytest

import raresim_core as rs
from tests import exact

HEADWIND, WELL = rs.load("headwind", window=[[-0.5, 1.5], [-1, 1]]), rs.load("double-well")
X, Y = np.linspace(-0.5, 1.5, 5), np.linspace(-1, 1, 9)
VALUES = X[:, None] + Y / 2
ROWS = [(x, y, x + y / 2) for x in X for y in Y]
LONG = "x,y,score\n" + "".join(f"{x},{y},{value}\n" for x, y, value in ROWS)
MATRIX = "".join(",".join(map(str, row)) + "\n" for row in VALUES)


def saved(save, *arrays, **named):
    save(file := io.BytesIO(), *arrays, **named)
    return file.getvalue()


GOOD = {
    "long": LONG,
    "no header": LONG.split("\n", 1)[1],
    "other order": "Score,Y,X\n" + "".join(f"{value},{y},{x}\n" for x, y, value in ROWS[::-1]),
    "an index": ",x,y,score\n"
    + "".join(f"{n},{x},{y},{value}\n" for n, (x, y, value) in enumerate(ROWS)),
    "a column of notes": "x,y,note,score\n"
    + "".join(f"{x},{y},checked,{value}\n" for x, y, value in ROWS),
    "semicolons": LONG.replace(",", ";").replace(".", ","),
    "a title and empty rows": "My score, run 3,,\n,,\n" + LONG.replace("\n", "\r\n\r\n"),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in LONG.split()),
    "utf-16 with tabs": LONG.replace(",", "\t").encode("utf-16"),
    "windows-1252": ("Größe\n" + LONG).encode("cp1252"),
    "a row of units": "score,y,x\n-,m,m\n" + "".join(f"{xi},{y},{x}\n" for x, y, xi in ROWS),
    "matrix": MATRIX,
    "savetxt": saved(np.savetxt, VALUES),
    "with axes": "x\\y,"
    + ",".join(map(str, Y))
    + "\n"
    + "".join(f"{x},{row}\n" for x, row in zip(X, MATRIX.split(), strict=True)),
    "npy": saved(np.save, np.asfortranarray(VALUES, np.float32)),
    "npz": saved(np.savez, x=X, y=Y[::-1], xi=VALUES[:, ::-1]),
    "meshgrid": saved(
        np.savez_compressed, **dict(zip("XY", np.meshgrid(X, Y), strict=True)), Z=VALUES.T
    ),
}


def with_file(content):
    return HEADWIND.replace(score=content if isinstance(content, bytes) else content.encode())


@pytest.mark.parametrize("name", GOOD)
def test_tables_as_people_save_them(name):
    assert with_file(GOOD[name]) == HEADWIND.replace(score=VALUES)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            "x,y\n" + "".join(f"{x},{y}\n" for x, y, _ in ROWS),
            "No column beside x, y holds numbers",
        ),
        (
            "x,y,score\n" + "".join(f"{x},{y},\n" for x, y, _ in ROWS),
            "No column beside x, y holds numbers",
        ),
        (LONG.replace("0.5,0.25,0.625\n", ""), "no finite value at (x = 0.5, y = 0.25)"),
        (LONG.replace("0.5,0.25,0.625", "0.5,0.25,"), "no finite value at (x = 0.5, y = 0.25)"),
        (LONG.replace("0.5,0.25,0.625", "0.5,0.25,high"), "'high'"),
        (LONG + "0.5,0.25,7\n", "two values"),
        (saved(np.savez, x=X[1:], y=Y, xi=VALUES[1:]), "covers x from 0 to 1.5"),
        (saved(np.savez, x=X, y=Y, xi=VALUES.T), "Transpose"),
        (saved(np.save, X), "shape (5,)"),
        (saved(np.save, np.array([{}, {}])), "not real numbers"),
        (saved(np.save, VALUES)[:-9], "not a whole"),
        (saved(np.savez_compressed, np.zeros((600, 600))), "at most 300,000"),
        (b"1,2\n" * 400_000, "over 300,000 values"),
        (b"1," * 700_000, "over 300,000 values"),
        ((b"1 " * 800 + b"\n") * 800, "over 300,000 values"),
        ("", "no rows of numbers"),
        (LONG.replace("0.5,0.25,0.625", "0.5,0.25,0,625"), "longer than the header"),
        (
            "x y score\n" + "".join(f'"{n}" {x} {y} {xi}\n' for n, (x, y, xi) in enumerate(ROWS)),
            "Name every column",
        ),
        (LONG.replace("\n", "\n-0.5,low,high\n", 1), "'low', in row 1"),
        (LONG + "#REF!,0.25,1\n", "'#REF!'"),
        (
            "x,y,a,b\n" + "".join(f"{x},{y},{xi},1\n" for x, y, xi in ROWS),
            "Give the variables and one more",
        ),
    ],
    ids=range(21),
)
def test_bad_tables_name_the_fault(content, words):
    with pytest.raises(rs.ProblemError) as refusal:
        with_file(content)
    assert words in str(refusal.value)


def test_a_table_runs_saves_and_is_judged_like_its_formula(tmp_path):
    (tmp_path / "score.csv").write_text(
        "x,score\n" + "".join(f"{x},{x}\n" for x in (-1.5, -1, 0.2, 1.5))
    )
    (path := tmp_path / "problem.toml").write_text(
        WELL.to_toml().replace('score = "x"', 'score = "score.csv"'), "utf-8"
    )
    problem = rs.load(path)
    assert rs.loads(problem.to_toml()) == problem
    assert rs.run(problem, 8, 1).estimate == pytest.approx(rs.run(WELL, 8, 1).estimate)
    assert rs.loss(problem).max_loss < 1e-3
    with pytest.raises(rs.ProblemError, match="cannot name one"):
        rs.loads(path.read_bytes())


def test_outside_the_window_a_table_keeps_its_edge():
    problem = HEADWIND.replace(score=VALUES, epsilon=0.5, dt=0.01)
    assert problem.evaluate(problem.formulas.score, [[0.3, 0.1], [0.3, 50]]) == pytest.approx(
        [0.35, 0.8]
    )
    exact.assert_agrees(
        rs.run(problem, 200, 1), exact.hitting(lambda x: -1, lambda x: 0.5**0.5, 0.01, 0, -0.2, 1)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"score": numba.njit(lambda x: x)}, ""),
        ({"drift": numba.njit(lambda point: (point[0] - point[0] ** 3,)), "sigma": "sqrt(2)"}, ""),
        ({"score": lambda x: math.tanh(x)}, "tabulated"),
        ({"potential": lambda x: x**4 / 4 - x**2 / 2}, "called at every step"),
    ],
)
def test_functions_give_what_formulas_give(changes, note):
    problem = WELL.replace(epsilon=0.2, replicas=10)
    result = rs.run(problem, 2, 1, **changes)
    assert result.estimate == pytest.approx(rs.run(problem, 2, 1).estimate, rel=1e-6)
    assert [note in warning for warning in result.warnings if "Python function" in warning] == [
        True
    ] * bool(note)


@pytest.mark.slow
def test_a_numba_function_that_raises_is_undefined_only_there():
    limit = 0.9  # the edge of B, past which the score is not needed

    @numba.njit
    def score(x):
        if x > limit:
            raise ValueError
        return x

    problem = WELL.replace(epsilon=0.2, replicas=10)
    assert rs.run(problem, 20, 1, score=score).estimate == rs.run(problem, 20, 1).estimate
    with pytest.raises(rs.ProblemError, match="undefined"):
        rs.run(problem, 20, 1, score=score, target="x >= 1.2")


def test_a_function_that_raises_is_quoted():
    with pytest.raises(rs.ProblemError, match="ZeroDivisionError"):
        WELL.replace(potential=lambda x: 1 / 0)


def test_a_study_keeps_only_a_functions_name(tmp_path):
    def mine(x):
        return x

    problem = WELL.replace(score=mine)
    rs.run(problem, 4, 1, out=tmp_path / "study")
    [stored] = rs.load_study(tmp_path / "study").results
    with pytest.raises(rs.ProblemError, match="<callable mine> was saved"):
        rs.run(stored.problem)
    assert (
        rs.run(problem, 8, out=tmp_path / "study", resume=True).estimate
        == rs.run(problem, 8, 1).estimate
    )
