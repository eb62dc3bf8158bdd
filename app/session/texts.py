"""The fields' texts: made from a problem, searched for names, and read back as its tables."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from raresim_core import Problem
from raresim_core.methods import ALGORITHMS, algorithms_for
from raresim_core.problem import SAVED, Callback, Dynamics, EventKind, unused_keys, values
from raresim_core.problem.dynamics import REACTIONS
from raresim_core.problem.first_score import FIRST_SCORE
from raresim_core.problem.formula import WORD, Vocabulary, function_named
from raresim_core.problem.keys import KEYS, TABLES, keys_under
from raresim_core.problem.settings import Settings as Tables

# A problem's settings as a person would type them.

DRIFT_FIELDS = 8  # with more variables the drift is typed as one list
FILE_KEYS = ("sbml",)  # they are uploaded, since typed text never names a file
IN_LINES = (REACTIONS.name,)


def as_text(value: object, bare: bool = False) -> str:
    """A `bare` list has no brackets."""
    if isinstance(value, values.ByName):
        return ", ".join(f"{name} = {as_text(entry)}" for name, entry in value)
    if isinstance(value, tuple) and value and isinstance(value[0], values.Jump):
        return "; ".join(f"{as_text(jump.change, bare=True)}: {jump.rate}" for jump in value)
    if isinstance(value, tuple | list):
        entries = ", ".join(as_text(entry) for entry in value)
        return entries if bare and len(value) else f"[{entries}]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)


def typed_keys() -> list[str]:
    """The keys that have one text each."""
    return [name for name in KEYS if name not in ("drift", *FILE_KEYS)]


def drift_texts(formulas: list[str]) -> list[str]:
    return formulas if len(formulas) <= DRIFT_FIELDS else [as_text(formulas)]


def texts_of(problem: Problem) -> dict[str, object]:
    """The text of each field. The model is as it was typed, and not as it is spelled out."""
    model = problem.settings()["model"] | {"dynamics": problem.dynamics.name}
    texts: dict[str, object] = {}
    for name in typed_keys():
        key = KEYS[name]
        if key.table != "model":
            texts[name] = as_text(getattr(problem, key.table)[key])
        elif name not in model:
            texts[name] = ""
        elif name in IN_LINES:
            texts[name] = "\n".join(model[name])
        else:
            value = key.read(model[name])
            is_one_number = isinstance(value, tuple) and [*map(type, value)] == [float]
            texts[name] = as_text(value, is_one_number or name in ("variables", "start"))
    drift = model.get("drift") or [""] * len(model.get("variables") or problem.model.variables)
    ways = (*problem.dynamics.written_as, "potential", "drift")
    return texts | {
        "title": problem.name,
        "drifts": drift_texts([str(formula) for formula in drift]),
        "dynamics_from": next(name for name in ways if name in model),
        "set_aside": "",
        "scores": dict(problem.scores),
        "parameters": {name: as_text(value) for name, value in problem.parameters.items()},
    }


# Where declared names stand in a typed text, whether or not it makes sense yet.

_NUMBER_OR_WORD = re.compile(rf"[0-9.]+(?:[eE][-+]?[0-9]+)?|(?P<word>{WORD})")


def stem(variable: str) -> str:
    """The u of u[16]."""
    return variable.partition("[")[0]


def _factors(word: str, vocabulary: Vocabulary) -> list[str]:
    """The names whose product a word is.

    As in `xy`. A word that is no such product is its own one factor.
    """
    if vocabulary.lookup(word) or function_named(word):
        return [word]
    readings = vocabulary.factors(word)
    return readings[0] if len(readings) == 1 else [word]


def mentioned(text: str, declared: Iterable[str]) -> Iterator[str]:
    vocabulary = Vocabulary(declared)
    for word in set(filter(None, _NUMBER_OR_WORD.findall(text))):
        yield from filter(None, map(vocabulary.lookup, _factors(word, vocabulary)))


def renamed(text: str, declared: Iterable[str], new_names: Mapping[str, str]) -> str:
    if SAVED.fullmatch(text):  # a Python function's name
        return text
    vocabulary = Vocabulary(declared)

    def rewritten(found: re.Match[str]) -> str:
        old = _factors(found["word"], vocabulary) if found["word"] else []
        new = [new_names.get(vocabulary.lookup(word) or "", word) for word in old]
        if new == old:
            return found[0]
        after_number = text[found.start() - 1 : found.start()].isdigit()
        return (" " if after_number else "") + "*".join(new)  # 2e1 would be a number

    return _NUMBER_OR_WORD.sub(rewritten, text)


# From the fields' texts to the tables of a problem file.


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
    """The keys that neither this event, this dynamics, nor any algorithm for them would use."""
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
