"""From the fields' texts to the tables of a problem file."""

from collections.abc import Mapping
from typing import Any

from raresim_core import Problem
from raresim_core.problem.callbacks import Callback
from raresim_core.problem.declarations import Dynamics
from raresim_core.problem.dynamics import DYNAMICS
from raresim_core.problem.first_score import FIRST_SCORE
from raresim_core.problem.keys import KEYS, TABLES
from raresim_core.problem.settings import Settings as Tables

from .names import mentioned, stem


def tables_of(
    typed: Mapping[str, Any], loaded: Problem, dynamics: Dynamics, model_key: str
) -> Tables:
    """What has no field is as it was loaded. The model's fields that are out of sight are left."""
    tables = loaded.settings()
    for name in typed.keys() & KEYS.keys():
        tables[KEYS[name].table][name] = typed[name].strip() or None
    unused = {"potential", "drift"}
    if dynamics is not loaded.dynamics:
        unused |= {name for one in DYNAMICS for name in (*one.written_as, *one.takes)}
        unused |= {key.name for one in DYNAMICS for key in one.new_keys}
    unused = unused - {*dynamics.needs, *dynamics.takes} | set(dynamics.written_as)
    tables["model"] |= dict.fromkeys(unused)
    if model_key == "drift":
        drifts = typed["drifts"]
        tables["model"]["drift"] = drifts if len(drifts) > 1 else drifts[0]
    else:
        tables["model"][model_key] = typed[model_key]  # even if empty: the error is this field's
    return tables | {"name": typed["title"].strip() or None, "parameters": typed["parameters"]}


def without_leftovers(tables: Tables, variables: tuple[str, ...], loaded: Problem) -> Tables:
    """Without the scores in variables that are gone, and the parameters that nothing uses."""
    names, earlier = set(map(stem, variables)), set(map(stem, loaded.model.variables))
    gone = set() if loaded.dynamics.has_inertia and names <= earlier else earlier - names
    declared = (*names, *gone, *tables["parameters"])
    scores = {
        label: text
        for label, text in tables.get("scores", {}).items()
        if gone.isdisjoint(mentioned(text, declared))
    }
    texts = [
        str(line)
        for table in TABLES
        for name, given in tables[table].items()
        if given is not None and name != "variables"
        for line in (given if isinstance(given, list) else [given])
    ]
    used = set(mentioned(" ".join([*texts, *scores.values()]), declared))
    if not names.isdisjoint(tables["parameters"]):  # a variable may take a dead slider's name
        used -= names - set(dict(loaded.model_parameters))
    return tables | {
        "scores": scores,
        "parameters": {name: text for name, text in tables["parameters"].items() if name in used},
        "sliders": {name: ends for name, ends in loaded.sliders.items() if name in used},
    }


def with_functions(tables: Tables, functions: Mapping[str, Callback]) -> Tables:
    """A text that names one of the page's own Python functions stands for it."""
    for path, function in functions.items():
        table, name = path.split(".")
        for place in (name, FIRST_SCORE.name) if name == "score" else (name,):
            if tables[table].get(place) == str(function):
                tables[table][place] = function
    return tables
