"""The manual's lists are those of the product, with nothing missing and nothing left over."""

import ast
import re

import pytest

import raresim_core as rs
from raresim_core.methods import algorithms_for
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS
from raresim_core.problem.keys import KEYS
from tests.manual.reader import COMMANDS, ROOT

# The classes that carry a caution's code, and its place among their arguments.
CARRIERS = {"Caution": 0, "Failure": 1}


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def first_column(text):
    return set(re.findall(r"^\| `([\w-]+)", text, re.MULTILINE))


def codes_in(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in CARRIERS:
            named = [one.value for one in node.keywords if one.arg in ("code", "status")]
            for code in named or node.args[CARRIERS[node.func.id] :][:1]:
                choices = [code.body, code.orelse] if isinstance(code, ast.IfExp) else [code]
                yield from (one.value for one in choices if isinstance(one, ast.Constant))


@pytest.mark.slow
def test_every_caution_is_explained():
    sources = [path for name in ("raresim_core", "app") for path in (ROOT / name).rglob("*.py")]
    codes = {code for path in sources for code in codes_in(path.read_text("utf-8"))}
    assert first_column(page("cautions.md")) == codes


def test_every_command_is_listed():
    table = page("commands.md").split("\n## ")[0]
    assert first_column(table) == {name for name, one in COMMANDS.items() if not one.hidden}


def test_every_public_name_is_in_the_reference():
    assert set(re.findall(r"^\.\. auto\w+:: (\w+)", page("api.rst"), re.MULTILINE)) == set(
        rs.__all__
    )


def test_every_key_event_and_dynamics_is_listed():
    named = set(re.findall(r"`([\w-]+)", page("problem-file.md")))
    assert {*KEYS, *EVENTS.names, *DYNAMICS.names} - named == set()


def test_the_table_of_algorithms_gives_the_events_that_each_accepts():
    accepted = {
        (algorithm, event)
        for event in EVENTS.names
        for dynamics in DYNAMICS.names
        for algorithm in algorithms_for(event, dynamics)
    }
    rows = re.findall(r"^\| \[`([\w-]+)`\]\S+ \| (.+?) \|", page("algorithms.md"), re.MULTILINE)
    assert {(name, event) for name, events in rows for event in events.split(", ")} == accepted


def test_the_readme_links_to_every_page():
    linked = re.findall(r"\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8"))
    assert {*linked, "index.md"} == {path.name for path in (ROOT / "docs").glob("*.md")}


def test_the_readme_s_animation_is_small():
    assert (ROOT / "docs/images/watch.webp").stat().st_size < 2_000_000
