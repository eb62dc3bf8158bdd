"""A reader who follows a page of the manual from top to bottom, in an empty folder.

What the reader does with a block depends on its language:

    toml      opens it and makes a run. If its first line is `# NAME.toml`, also saves it so.
    python    runs it, after the page's earlier blocks. A `text` block next shows what it prints.
    sh        runs each command.
    console   runs each command after a `$`, and expects the output that follows it.

Commands that install, serve, draw or take minutes are checked without being run: see `PROGRAMS`.
"""

import argparse
import re
import runpy
import shlex
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest
import typer.main

import raresim_core as rs
from app.tabs.lessons.files import read_lesson
from raresim_core.cli import app

ROOT = Path(__file__).parents[2]
COMMANDS = typer.main.get_command(app).commands
NOT_RUN = ("serve", "tables")
SCHEDULER = "tcp://localhost:8786"

FENCE = re.compile(r"^```(.*?)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?: × 10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)?)")
EXPONENT = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
# Another processor may make other runs from the same seed, so their figures get more room.
SOLVED, SIMULATED = 0.03, 0.5


class Block(NamedTuple):
    language: str
    text: str


def blocks(page):
    return [Block(*found) for found in FENCE.findall(page)]


def value_of(number):
    return float(number.replace(" × 10", "e").translate(EXPONENT))


def assert_prints(printed, shown, tolerance):
    """The words must be the same and the numbers near. In `shown`, … stands for anything."""
    pattern, expected = [], []
    for piece in shown.split("…"):
        parts = NUMBER.split(" ".join(piece.split()))
        pattern.append(NUMBER.pattern.join(map(re.escape, parts[::2])))
        expected += map(value_of, parts[1::2])
    found = re.fullmatch(".*?".join(pattern), " ".join(printed.split()))
    assert found, f"The page shows\n{shown}\nbut this was printed:\n{printed}"
    numbers = [value_of(number) for number in found.groups()]
    assert numbers == pytest.approx(expected, rel=tolerance, abs=0), printed


def check_pip(arguments):
    """Its target is this project, with extras that exist."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    found = re.fullmatch(r"install (?:-e )?\.(?:\[(.+)\])?", " ".join(arguments))
    assert found, arguments
    extras = set(found[1].split(",")) if found[1] else set()
    assert extras <= set(project["optional-dependencies"]), extras


def check_python(arguments):
    assert arguments[0] == "-m"
    assert find_spec(arguments[1])


def check_panel(arguments):
    from panel.command.serve import Serve

    parser = argparse.ArgumentParser(allow_abbrev=False)
    Serve(parser=parser)
    assert arguments[0] == "serve"
    assert all((ROOT / name).exists() for name in parser.parse_args(arguments[1:]).files)


def check_dask(arguments):
    from distributed.cli import dask_scheduler, dask_worker

    command = {"scheduler": dask_scheduler, "worker": dask_worker}[arguments[0]].main
    command.make_context(arguments[0], arguments[1:])


def run_by_ci(arguments):
    """`.ci/run` takes these commands from the README, and runs them."""


PROGRAMS = {
    "pip": check_pip,
    "python": check_python,
    "python3": check_python,
    "panel": check_panel,
    "dask": check_dask,
    "pytest": run_by_ci,
    "sphinx-build": run_by_ci,
}


class Reader:
    """`start_scheduler` gives the address of a Dask cluster, to stand in for the page's."""

    def __init__(self, raresim, capture, start_scheduler):
        self.raresim, self.capture, self.start_scheduler = raresim, capture, start_scheduler
        self.names = {}  # those that the page's Python has defined

    def follow(self, page_blocks):
        printed = None
        for language, text in page_blocks:
            if language == "python":
                printed = self.python(text)
                continue
            if language != "text":
                {"toml": self.toml, "sh": self.sh, "console": self.console}[language](text)
            elif printed is not None:
                assert_prints(printed, text, SIMULATED)
            printed = None

    def toml(self, text):
        if "steps" in tomllib.loads(text):
            assert read_lesson(text.encode()).steps
            return
        named = re.match(r"# (\S+\.toml)\n", text)
        path = Path(named[1] if named else "unnamed.toml")
        path.write_text(text, "utf-8")
        assert rs.run(rs.load(path), 1, seed=1, replicas=10).status == "ok"

    def python(self, text):
        Path("snippet.py").write_text(text, "utf-8")
        self.names = runpy.run_path("snippet.py", self.names)
        return self.capture.readouterr().out

    def sh(self, text):
        for command in re.split(r"\n| && ", text.strip()):
            self.command(command)

    def console(self, text):
        before, *sessions = re.split(r"^\$ ", text, flags=re.MULTILINE)
        assert not before
        for session in sessions:
            command, _, shown = session.partition("\n")
            tolerance = SIMULATED if "--runs" in command else SOLVED
            assert_prints(self.command(command), shown, tolerance)

    def command(self, line):
        line, _, output = line.removesuffix(" &").partition(" > ")
        program, *arguments = shlex.split(line.removeprefix(".venv/bin/"))
        if program != "raresim":
            PROGRAMS[program](arguments)
            return ""
        if arguments[0] in NOT_RUN:
            COMMANDS[arguments[0]].make_context(arguments[0], arguments[1:])
            return ""
        if SCHEDULER in arguments:
            arguments[arguments.index(SCHEDULER)] = self.start_scheduler()
        done = self.raresim(*arguments)
        assert done.status == 0, f"{line}\n{done.err}"
        if output:
            Path(output).write_text(done.out, "utf-8")
            return ""
        return done.out
