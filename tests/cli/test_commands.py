import subprocess
import sys

import pytest

import raresim_core as rs

RUN_FIELDS = {"status", "estimate", "log10_estimate", "standard_error", "runs", "extinct_runs", "steps", "seconds"}
LOSS_FIELDS = {"cost", "levels", "loss", "loss_under", "loss_over", "max_loss", "critical_level", "error", "verdict"}


def test_run_gives_what_python_gives(raresim):
    answer = raresim.json("run", "double-well", "--runs", 20, "--seed", 3, "--set", "model.epsilon=0.1")
    assert answer.keys() >= RUN_FIELDS | {"seed", "warnings"}
    assert answer["estimate"] == rs.run(rs.load("double-well"), 20, 3, epsilon=0.1, threads=1).estimate


def test_a_drawn_seed_repeats_the_run(raresim):
    first = raresim.json("run", "double-well")
    assert raresim.json("run", "double-well", "--seed", first["seed"])["estimate"] == first["estimate"]


def test_a_printed_preset_is_a_problem_file(raresim, tmp_path):
    assert "maier-stein" in raresim("presets").out
    (path := tmp_path / "my problem.toml").write_text(raresim("presets", "headwind").out, encoding="utf-8")
    answer = raresim.json("loss", path, "--nodes", 65, "--set", "method.score=x + y/2")
    assert answer.keys() >= LOSS_FIELDS
    assert answer["max_loss"] == pytest.approx(0.8, abs=0.02)


def test_summaries_for_people(raresim):
    assert "× 10⁻" in raresim("run", "double-well", "--runs", 5, "--seed", 1, "--set", "epsilon=0.02").out
    assert "lucky shortcut" in raresim("loss", "headwind", "--nodes", 65).out


@pytest.mark.parametrize(("setting", "status"), [("max_steps=100", "unfinished"), ("dt=3", "diverged")])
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
        (["loss", "headwind", "--set", "model.sigma=[1, 0]"], "singular"),
        (["run", "."], "Cannot read"),
    ],
)
def test_bad_input_exits_with_2(raresim, arguments, words):
    raresim(*arguments, "--json")
    assert (raresim.status, raresim.out) == (2, "")
    assert words in raresim.err


def test_the_core_imports_nothing_of_the_page():
    code = "import sys, raresim_core as rs, raresim_core.cli; [getattr(rs, n) for n in rs.__all__]; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numba" in modules
    assert not {"panel", "bokeh", "holoviews", "dask"} & set(modules)
