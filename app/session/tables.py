"""From the fields' texts to the tables of a problem file."""

from collections.abc import Mapping
from typing import Any

from raresim_core import Problem
from raresim_core.methods import ALGORITHMS, algorithms_for
from raresim_core.problem import Callback, Dynamics, EventKind, unused_keys
from raresim_core.problem.first_score import FIRST_SCORE
from raresim_core.problem.keys import KEYS, TABLES, keys_under
from raresim_core.problem.settings import Settings as Tables

from .names import mentioned, stem


def tables_of(
    typed: Mapping[str, Any], loaded: Problem, dynamics: Dynamics, kind: EventKind, model_key: str
) -> Tables:
    """What has no field is as it was loaded, and a field that has no effect is left out.

    A file's own idle keys stay, with their caution, until its event or its dynamics is changed.
    """
    tables = loaded.settings()
    for name in typed.keys() & KEYS.keys():
        tables[KEYS[name].table][name] = typed[name].strip() or None
    tables["model"] |= dict.fromkeys(dynamics.written_as)
    if model_key == "drift":
        drifts = typed["drifts"]
        tables["model"]["drift"] = drifts if len(drifts) > 1 else drifts[0]
    else:
        tables["model"][model_key] = typed[model_key]  # even if empty: the error is this field's
    idle = idle_keys(typed, dynamics, kind)
    if dynamics is loaded.dynamics and kind is loaded.kind:
        idle -= {*unused_keys(loaded), *loaded.settings()["method"]}
    for name in idle:
        tables[KEYS[name].table][name] = None
    named = {table: typed[table] for table in ("parameters", "scores")}
    return tables | named | {"name": typed["title"].strip() or None}


def idle_keys(typed: Mapping[str, Any], dynamics: Dynamics, kind: EventKind) -> set[str]:
    """Those that neither this event, this dynamics, nor any algorithm that suits them would use."""
    given = {name: text.strip() for name, text in typed.items() if name in KEYS and text.strip()}
    suitable = algorithms_for(kind.name, dynamics.name).values()
    idle = {*keys_under("model"), *keys_under("event")}
    idle |= {name for algorithm in ALGORITHMS for name in algorithm.keys}
    idle |= set() if kind.has_threshold else {"threshold_path"}
    used = {name for algorithm in suitable for name in algorithm.keys}
    return idle - used - dynamics.keys_in_use(given) - kind.keys_in_use(given) - {"max_steps"}


def without_idle_parameters(tables: Tables, variables: tuple[str, ...], loaded: Problem) -> Tables:
    names = set(map(stem, variables))
    texts = [
        str(line)
        for table in TABLES
        for name, given in tables[table].items()
        if given is not None and name != "variables"
        for line in (given if isinstance(given, list) else [given])
    ]
    declared = (*names, *tables["parameters"])
    used = set(mentioned(" ".join([*texts, *tables["scores"].values()]), declared))
    if not names.isdisjoint(tables["parameters"]):  # a variable may take a dead slider's name
        used -= names - set(dict(loaded.model_parameters))
    return tables | {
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
