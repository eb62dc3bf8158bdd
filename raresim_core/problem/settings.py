"""The tables of a problem file: check their keys, read their values, and apply changes to them."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import MISSING
from typing import Any, TypeVar

from . import values
from .caution import Caution
from .errors import ProblemError, quoted, suggestion
from .keys import FIRST_KEYS, KEYS, TABLES, find_key, keys_under

T = TypeVar("T")

FORMAT = 1
MAX_ENTRIES = 100
NAMED_TABLES = ("parameters", "sliders", "scores")  # their keys are the user's own
TOP_LEVEL = ("format", "name", "description", *TABLES, *NAMED_TABLES, "table")


def read(path: str, reader: Callable[[Any], T], value: Any) -> T:
    try:
        return reader(value)
    except ProblemError as error:
        raise error.under(path, error.index) from None


def _table(path: str, given: Any) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping) or len(given) > MAX_ENTRIES:
        raise ProblemError(
            path, f"This must be a table of at most {MAX_ENTRIES} lines like key = value."
        )
    return given


def _unknown(prefix: str, name: str, known: Iterable[str]) -> ProblemError:
    known = list(known)
    if name in KEYS:
        hint = f" It belongs under [{KEYS[name].table}]."
    else:
        hint = suggestion(name, known, 0.5) or suggestion(name, KEYS)
    shown = name if name.isprintable() and len(name) < 60 else quoted(name)
    return ProblemError(
        prefix + shown, f"This key is not known.{hint} The keys here are {', '.join(known)}."
    )


def known_keys(table: str, given: Any, known: Iterable[str] | None = None) -> dict[str, Any]:
    """The table under its keys' proper spellings, without the values that are None."""
    prefix, cleaned = table and table + ".", {}
    for spelled, value in _table(table, given).items():
        name = str(spelled).strip().lower().replace("-", "_")
        if known is None:
            find_key(name)
        allowed = keys_under(table) if known is None else list(known)
        if name not in allowed:
            raise _unknown(prefix, name, allowed)
        if name in cleaned:
            raise ProblemError(prefix + name, "This key is given twice. Remove one.")
        cleaned[name] = value
    return {name: value for name, value in cleaned.items() if value is not None}


def normalized(given: Mapping[str, Any]) -> dict[str, Any]:
    """A copy in which every key is known and every table is present.

    The values are still unread.
    """
    top = known_keys("", given, TOP_LEVEL)
    version = read("format", values.whole(1, 10**6), top.get("format", FORMAT))
    if version > FORMAT:
        raise ProblemError(
            "format", f"This file has format {version}. Upgrade raresim, which reads {FORMAT}."
        )
    for table in TABLES:
        top[table] = known_keys(table, top.get(table, {}))
    for table in NAMED_TABLES:
        top[table] = dict(_table(table, top.get(table, {})))
    return top


def read_table(table: str, given: Mapping[str, Any]) -> Any:
    """The `Model`, `Event` or `Method` that a normalized table describes."""
    settings = {}
    for name, key in KEYS.items():
        if key.table == table and name in given:
            settings[name] = read(key.path, key.read, given[name])
        elif key.table == table and key.default is MISSING:
            raise missing(name)
    added = tuple((name, settings.pop(name)) for name in sorted(settings.keys() - FIRST_KEYS))
    return TABLES[table](**settings, added=added)


def missing(name: str) -> ProblemError:
    key = KEYS[name]
    return ProblemError(key.path, f"This is missing. Give it under [{key.table}]. {key.doc}")


def is_key(name: str) -> bool:
    return name.strip().lower() in KEYS


def home_of(path: str, parameters: Container[str]) -> tuple[str, str]:
    """The table and the entry that a path names. A bare name may be a key or a parameter."""
    table, _, name = path.strip().partition(".")
    table = table.lower()
    if not name and path in parameters and table not in FIRST_KEYS:
        return "parameters", path
    if not name and table not in TOP_LEVEL and (key := find_key(table)):
        return key.table, table
    return table, name.lower().replace("-", "_") if table in TABLES else name


def ambiguities(changes: Iterable[str], parameters: Container[str]) -> list[Caution]:
    """For each bare name that is both a key and a parameter."""
    found = []
    for name in changes:
        if name in parameters and name.lower() in FIRST_KEYS:
            key = KEYS[name.lower()].path
            sentence = (
                f"'{name}' is both the key {key} and a parameter, and was taken as the key. "
                f"Write parameters.{name} or {key} to say which."
            )
            found.append(Caution("ambiguous-name", sentence))
    return found


def changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with changes such as {"model.epsilon": 0.1}, {"epsilon": 0.1} or {"parameters":
    {…}}.
    """
    tables = normalized(given)
    for path, value in changes.items():
        table, name = home_of(path, tables["parameters"])
        if table not in (*TABLES, *NAMED_TABLES):
            tables[path] = value
            continue
        entries = {name: value} if name else _table(table, value)
        if table in TABLES:
            entries = {str(key).lower().replace("-", "_"): entry for key, entry in entries.items()}
            for one, other in (("potential", "drift"), ("drift", "potential")):
                if entries.get(one) is not None and _left_over(tables["model"], other, changes):
                    del tables["model"][other]
        tables[table] = {
            key: entry for key, entry in (tables[table] | entries).items() if entry is not None
        }
    return tables


def _left_over(model: Mapping[str, Any], name: str, changes: Mapping[str, Any]) -> bool:
    """Whether the model has `name` from before the changes: a new drift replaces an
    old potential.
    """
    return name in model and name not in changes and f"model.{name}" not in changes
