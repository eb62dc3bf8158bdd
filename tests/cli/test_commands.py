import subprocess
import sys

import pytest

import raresim_core as rs
from raresim_core.studies.published import entries

RUN_FIELDS = {
    "status",
    "estimate",
    "log10_estimate",
    "standard_error",
    "runs",
    "extinct_runs",
    "steps",
    "seconds",
}
LOSS_FIELDS = {
    "cost",
    "levels",
    "loss",
    "loss_under",
    "loss_over",
    "max_loss",
    "critical_level",
    "error",
    "verdict",
}


def test_run_gives_what_python_gives(raresim):
    answer = raresim.json(
        "run", "double-well", "--runs", 20, "--seed", 3, "--set", "model.epsilon=0.1"
    )
    assert answer.keys() >= RUN_FIELDS | {"seed", "warnings"}
    assert (
        answer["estimate"] == rs.run(rs.load("double-well"), 20, 3, epsilon=0.1, threads=1).estimate
    )


def test_a_drawn_seed_repeats_the_run(raresim):
    first = raresim.json("run", "double-well")
    assert (
        raresim.json("run", "double-well", "--seed", first["seed"])["estimate"] == first["estimate"]
    )


def test_a_printed_preset_is_a_problem_file(raresim, tmp_path):
    assert "maier-stein" in raresim("presets").out
    (path := tmp_path / "my problem.toml").write_text(
        raresim("presets", "headwind").out, encoding="utf-8"
    )
    answer = raresim.json("loss", path, "--nodes", 65, "--set", "method.score=x + y/2")
    assert answer.keys() >= LOSS_FIELDS
    assert answer["max_loss"] == pytest.approx(0.8, abs=0.02)


def test_summaries_for_people(raresim):
    assert (
        "× 10⁻"
        in raresim("run", "double-well", "--runs", 5, "--seed", 1, "--set", "epsilon=0.02").out
    )
    assert "lucky shortcut" in raresim("loss", "headwind", "--nodes", 65).out


@pytest.mark.parametrize(
    ("setting", "status"), [("max_steps=100", "unfinished"), ("dt=3", "diverged")]
)
def test_no_answer_exits_with_1(raresim, setting, status):
    answer = raresim.json("run", "maier-stein", "--seed", 1, "--set", setting, status=1)
    assert (answer["status"], answer["estimate"]) == (status, None)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["run", "nothing.toml"], "neither a file nor a preset"),
        (["run", "double-well", "--set", "method.score=x +* 2"], "method.score"),
        (["run", "double-well", "--set", "epsilon"], "has no value"),
        (["run", "double-well", "--runs", "0"], "runs"),
        (["run", "double-well", "--seed", "-1"], "seed"),
        (["predict", "headwind", "--set", "model.sigma=[1, 0]"], "singular"),
        (["run", "."], "Cannot read"),
    ],
)
def test_bad_input_exits_with_2(raresim, arguments, words):
    raresim(*arguments, "--json")
    assert (raresim.status, raresim.out) == (2, "")
    assert words in raresim.err


@pytest.mark.slow
def test_the_core_imports_nothing_of_the_page():
    code = (
        "import sys, raresim_core as rs, raresim_core.cli; "
        "[getattr(rs, n) for n in rs.__all__]; print(*sys.modules)"
    )
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "numba" in modules
    assert not {"panel", "bokeh", "holoviews", "dask"} & set(modules)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "field", "words"),
    [
        ("compare double-well --runs 30 --seed 1", "winner", "steps for 10%"),
        (
            "sweep double-well epsilon 0.1,0.2 --runs 20 --seed 1 -c ams -c N=20",
            "trends",
            "measured loss",
        ),
        ("rate ou-average --set dt=0.2 --runs 8 --seed 1", "trends", "The rate function is"),
        ("predict double-well --nodes 65", "relative_variance", "on one core"),
        ("judge double-well --nodes 65 --set algorithm=fms", "fixed_levels", "Theorem 3.19"),
        ("judge drifted-tail --runs 8", "shares", "judged from runs"),
        ("improve double-well", "after", "No better score"),
        ("clones double-well --runs 2000 --epsilons 0.3,0.02 --seed 1", "limit", "on its way to"),
        ("paths double-well --runs 4 --seed 1 --mean x^2", "means", "x^2"),
        ("tail ou-exit --runs 4 --seed 1", "return_times", "return time"),
        ("ladder franz", "best_ladder", "The best ladder"),
        ("ideal norm 3 --runs 50 --seed 1", "log10_interval", "exact 95% interval"),
        ("run franz --set horizon=50 --set mean_of=x --seed 1", "exact", "by quadrature"),
        ("run queue --runs 200 --seed 1", "largest_population", "decay rate"),
        ("tables --only 4", "entries", "| 4 | n = 40 |"),
    ],
)
def test_every_command_speaks_to_programs_and_to_people(raresim, arguments, field, words):
    assert field in raresim.json(*arguments.split())
    assert words in " ".join(raresim(*arguments.split()).out.split())


@pytest.mark.slow
def test_a_perfect_score_has_a_loss_of_zero_and_not_of_rounding(raresim):
    """With one count that moves by one, every rising score has the committor's level sets."""
    _, _, *rows = raresim("judge", "disease-extinction").out.splitlines()
    losses = [row.split(maxsplit=3)[3] for row in rows if row.startswith("  ")]
    assert losses.count("0") > len(losses) / 2


def test_the_papers_exact_values():
    exact_values = {(entry.table, entry.setting): entry.exact for entry in entries()}
    assert exact_values["1", "n = 40"] == pytest.approx(3.982866e-8, rel=1e-4)
    assert exact_values["4", "n = 40"] == pytest.approx(6.19e-6, rel=1e-3)
    assert exact_values["III", "a = 3.0, timed"] == pytest.approx(9.307555e-6, rel=1e-5)
    assert exact_values["VII", "a = 1.2, T = 200"] == pytest.approx(1.03e-33, rel=1e-2)
