"""Output that is not UTF-8, or cannot be written; and other surroundings that are not ours."""

import io
import os
import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest
import typer.main

import raresim_core as rs
from raresim_core.cli import app, main
from raresim_core.cli.output import spelled, telling_of_compiling
from raresim_core.engine.routines import KernelCompiler

ROOT = Path(rs.__file__).parents[1]
ENCODINGS = ["ascii", "cp1252", "cp437"]


def printed(monkeypatch, encoding, *arguments):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", stream)
        main([*map(str, arguments)])
    stream.flush()
    return stream.buffer.getvalue()


def python(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        [sys.executable, *arguments], stderr=subprocess.PIPE, text=True, env=environment, **options
    )


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("text", "plain"),
    [
        ("−2.89 × 10⁻⁶ ± 4%", "-2.89e-06 +/- 4%"),
        ("1.20 × 10¹²⁰ steps, over 10⁶", "1.20e+120 steps, over 10^6"),
        ("ε·ξ(x₀) ≥ ½σ², Δt → 0", "eps*xi(x0) >= 1/2 sigma^2, Delta t -> 0"),
    ],
)
def test_symbols_are_spelled(text, plain, encoding):
    assert spelled(text, encoding) == plain
    assert spelled(text, "UTF8") == text


def test_names_keep_the_letters_that_there_are():
    assert [spelled("Bréhier", encoding) for encoding in ENCODINGS] == [
        "Brehier",
        "Bréhier",
        "Bréhier",
    ]
    assert spelled("πηγάδι", "cp1253") == "πηγάδι"


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_commands_read_well(encoding, monkeypatch):
    def shown(*arguments):
        return printed(monkeypatch, encoding, *arguments).decode("ascii")

    answer = shown("run", "double-well", "--runs", 5, "--seed", 1, "--set", "epsilon=0.02")
    assert re.search(r"probability +\d\.\d\de-0\d \+/- \d+%", answer)
    assert "\\" not in answer + shown("loss", "headwind", "--nodes", 65) + shown("clones", "--help")
    *_, formula, pointer = shown("run", "double-well", "--set", "score=x² + x² + oops").splitlines()
    assert formula[pointer.index("^") :] == "oops"


@pytest.mark.parametrize("encoding", ["utf-8", *ENCODINGS])
def test_help_groups_the_commands_and_cuts_no_description_short(encoding, monkeypatch):
    shown = printed(monkeypatch, encoding, "--help").decode(encoding)
    assert re.search(r"^Estimate a rare event:\n  run ", shown, re.MULTILINE)
    assert not re.search(r"\.\.\.$|\\", shown.partition("Options:")[2], re.MULTILINE)
    for name, command in typer.main.get_command(app).commands.items():
        if command.hidden:  # an earlier name
            continue
        description = spelled(command.help.split("\n\n")[0], encoding)
        assert f"{name} {description}" in " ".join(shown.split())


def test_files_on_standard_output_stay_utf8(monkeypatch, tmp_path):
    rs.run(rs.load("double-well", replicas=5), 1, 1, out=tmp_path / "study")
    assert (
        "score ξ" in printed(monkeypatch, "cp1252", "export", tmp_path / "study", "paths").decode()
    )


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="It needs a device that is always full.")
@pytest.mark.parametrize("arguments", [["presets"], ["presets", "queue"], ["--help"]])
def test_a_full_disk_is_one_line(arguments):
    with Path("/dev/full").open("w") as full:
        done = python("-m", "raresim_core.cli", *arguments, stdout=full)
    assert done.returncode == 2
    assert re.fullmatch(r"raresim: Cannot write the output: .*\n", done.stderr)


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe otherwise.")
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = python("-m", "raresim_core.cli", "presets", stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")


def test_too_little_memory_is_one_line(raresim, monkeypatch):
    monkeypatch.setattr(rs, "run", lambda *arguments, **options: bytearray(2**62), raising=False)
    raresim("run", "double-well")
    assert raresim.status == 2
    assert "not enough memory" in raresim.err


@pytest.mark.parametrize("command", ["run", "sweep", "export", "ideal"])
def test_a_command_without_its_argument_says_so(raresim, command):
    raresim(command)
    assert raresim.status == 2
    assert "Missing argument" in raresim.err


@pytest.mark.slow
def test_a_users_own_app_does_not_hide_the_plots(tmp_path):
    (tmp_path / "app.py").write_text("MINE = True")
    code = (
        "import app, raresim_core as rs; "
        "assert len(rs.plot(rs.run(rs.load('double-well'), 5, 1))) and app.MINE"
    )
    done = python("-c", code, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


def test_the_rooms_benchmark_takes_a_flag_without_a_count():
    from tests.benchmarks.room import arguments

    assert vars(arguments(["--cold"])) == {"visits": 300, "cold": True}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_is_told_once_of_compiling(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    with telling_of_compiling():
        for _ in range(2):
            numba.njit(lambda: 1, pipeline_class=KernelCompiler)()
    assert capsys.readouterr().err.count("Compiling for this machine") == int(is_terminal)
