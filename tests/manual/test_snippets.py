"""Every command and snippet in the README and the manual works as it is shown."""

import re
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from dask.distributed import LocalCluster

import raresim_core as rs
from tests.manual.reader import (
    COMMANDS,
    FENCE,
    ROOT,
    Block,
    Reader,
    assert_prints,
    blocks,
    check_python,
)
from tests.problem.sbml_files import reaction, sbml, species

PAGES = {
    path.name: path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if path.name != "index.md"  # the site's table of contents
}
# extending.md quotes these modules, which have tests of their own.
QUOTED = ("methods/replicas/plain_ams", "methods/outside_algorithm", "problem/outside_kinds")
TESTED_CODE = "".join((ROOT / "tests" / f"{name}.py").read_text("utf-8") for name in QUOTED)


class Slurm(LocalCluster):
    """Threads of this process stand in for Slurm's jobs."""

    def __init__(self, *, cores=1, processes=1, memory="", walltime=""):
        quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        super().__init__(n_workers=1, processes=False, scheduler_kwargs=quiet)

    def scale(self, n=None, jobs=0):
        if n is not None:
            super().scale(n)


@pytest.fixture
def reader(raresim, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "dask_jobqueue", SimpleNamespace(SLURMCluster=Slurm))
    model = sbml([species("S1", 60)], [reaction("make", " => S1", "k", k=0.2)])
    Path("model.xml").write_bytes(model)
    with ExitStack() as stack:
        yield Reader(raresim, capsys, lambda: stack.enter_context(Slurm()).scheduler_address)


def openmm_agrees_with_the_typed_model(names):
    changes = {"dynamics": None, "stepper": None, "potential": "(x^2 - 1)^2", "epsilon": 0.25}
    typed = rs.run(names["problem"].replace(changes), runs=4000, seed=1)
    result = names["result"]
    assert abs(result.estimate - typed.estimate) < 4 * result.standard_error < typed.estimate


AFTERWARDS = {"simulator.md": openmm_agrees_with_the_typed_model}


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if blocks(PAGES[name])])
def test_a_reader_can_follow_the_page(name, reader):
    reader.follow(block for block in blocks(PAGES[name]) if block.text not in TESTED_CODE)
    if name in AFTERWARDS:
        AFTERWARDS[name](reader.names)


def test_the_page_on_extending_quotes_only_code_that_is_tested():
    quoted = [text for language, text in blocks(PAGES["extending.md"]) if language == "python"]
    assert len(quoted) >= 4
    assert [text for text in quoted if text not in TESTED_CODE] == []


def test_commands_and_names_within_sentences_exist():
    flags = {
        name: {"--help", *(flag for one in command.params for flag in one.opts)}
        for name, command in COMMANDS.items()
    }
    flags["COMMAND"] = set().union(*flags.values())
    spans = re.findall(r"`([^`]+)`", FENCE.sub("", "\n".join(PAGES.values())))
    assert len(spans) > 500
    for span in spans:
        words, used = span.split(), set(re.findall(r"(?<!\S)--[a-z][a-z-]*", span))
        if words[0] == "raresim" and words[1:]:
            assert used <= flags[words[1]], span
        elif words[0] in COMMANDS:
            assert used <= flags[words[0]], span
        elif words[0].startswith("--"):
            assert used <= flags["COMMAND"], span
        elif words[:2] == ["python", "-m"]:
            check_python(["-m", words[2].removesuffix(".NAME")])
        elif span.startswith(("tests/", "docs/", "assets/")) and "screenshots" not in span:
            assert (ROOT / span).exists(), span
        assert set(re.findall(r"\brs\.(\w+)", span)) <= set(rs.__all__), span


@pytest.mark.parametrize(
    "block",
    [
        Block("sh", "raresim run no-such-preset"),
        Block("sh", "raresim serve --no-such-flag"),
        Block("sh", 'pip install ".[no-such-extra]"'),
        Block("sh", "no-such-program"),
        Block("console", "$ raresim presets double-well\nformat = 2\n…"),
        Block("toml", "[model]\nno_such_key = 1"),
        Block("python", "import raresim_core as rs\nrs.no_such_name"),
        Block("bash", "raresim presets"),
    ],
    ids=lambda block: block.text,
)
def test_the_reader_notices_a_wrong_snippet(block, reader):
    with pytest.raises(Exception, match=r"no.such|format = 1|bash"):
        reader.follow([block])


def test_output_is_compared_by_its_words_and_numbers():
    printed = "Poor score.\n  p = 4.5 × 10⁻⁸ at level -0.8"
    assert_prints(printed, "Poor … p = 4.4 × 10⁻⁸ at …", 0.03)
    for shown in ("Fair …", "… p = 4.5 × 10⁻⁹ …", "… level 0.8", "Poor score."):
        with pytest.raises(AssertionError):
            assert_prints(printed, shown, 0.03)
