"""Imports go one way, and no code asks by name which event, dynamics or algorithm it has."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from raresim_core.methods import ALGORITHMS
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.events import EVENTS

ROOT = Path(__file__).parents[1]
# A layer may import only those before it.
LAYERS = ["problem", "engine", "theory", "methods", "running", "scores", "plans", "studies", "cli"]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {
    module_name(path): path
    for package in ("raresim_core", "app")
    for path in (ROOT / package).rglob("*.py")
}


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    """Also those inside functions, and those that only a type checker sees."""
    package = ".".join(path.relative_to(ROOT).parent.parts)
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                member = f"{origin}.{alias.name}"
                yield member if member in SOURCES else origin


def circle_in(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return []


@pytest.mark.slow
@pytest.mark.parametrize("layer", LAYERS)
def test_imports_go_one_way(layer):
    barred = [f"raresim_core.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]]
    barred += ["app", "bokeh", "holoviews"] + ([] if layer == "cli" else ["panel"])
    paths = list((ROOT / "raresim_core" / layer).rglob("*.py"))
    assert paths
    found = [(path.name, name) for path in paths for name in imports(path)]
    assert [pair for pair in found if pair[1].startswith(tuple(barred))] == []


def test_there_are_no_circles_of_imports():
    assert circle_in({"a": ["b"], "b": ["c"], "c": ["a"]})
    assert circle_in({name: set(imports(path)) for name, path in SOURCES.items()}) == []


@pytest.mark.slow
def test_nothing_asks_for_a_kind_by_its_name():
    names = {entry.name for registry in (EVENTS, DYNAMICS, ALGORITHMS) for entry in registry}

    def asks(node):
        if isinstance(node, ast.Compare):
            parts = [part for side in (node.left, *node.comparators) for part in ast.walk(side)]
        elif isinstance(node, ast.Dict):
            parts = node.keys
        else:
            parts = [node.value] if isinstance(node, ast.MatchValue) else []
        return any(isinstance(part, ast.Constant) and part.value in names for part in parts)

    found = [
        (name, node.lineno) for name, path in SOURCES.items() for node in nodes(path) if asks(node)
    ]
    assert found == []


def test_text_is_never_run():
    text = "\n".join(path.read_text(encoding="utf-8") for path in SOURCES.values())
    assert not re.findall(r"\b(?:eval|exec|sympify|parse_expr)\(|allow_pickle=True", text)
