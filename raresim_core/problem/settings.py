"""The tables of a problem file: check their keys, read their values, and apply changes to them."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import MISSING
from itertools import permutations
from types import MappingProxyType
from typing import Any, TypeVar

from . import values
from .errors import Caution, ProblemError, quoted, suggestion
from .first_score import with_first_score
from .keys import FIRST_KEYS, KEYS, TABLES, KeyTable, find_key, keys_under

T = TypeVar("T")
Given = TypeVar("Given")
SomeSection = TypeVar("SomeSection", bound=KeyTable)
Settings = dict[str, Any]  # laid out like the problem file

FORMAT = 1
MAX_ENTRIES = 5000
NAMED_TABLES = ("parameters", "sliders", "scores")  # their keys are the user's own
TOP_LEVEL = ("format", "name", "description", *TABLES, *NAMED_TABLES, "table")
ALWAYS_SAVED = ("epsilon", "kind", "algorithm", "replicas")
RIVALS = (("potential", "drift"), ("jumps", "reactions", "sbml"))  # a new one removes the others


def read(path: str, reader: Callable[[Given], T], value: Given) -> T:
    """The value as the reader reads it. A fault is charged to the setting at `path`."""
    try:
        return reader(value)
    except ProblemError as error:
        raise error.under(path, error.index) from None


def _entries(path: str, given: object) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping) or len(given) > MAX_ENTRIES:
        message = f"This must be a table of at most {MAX_ENTRIES:,} lines like key = value."
        raise ProblemError(path, message)
    return given


def _spelling(key: object) -> str:
    return str(key).strip().lower().replace("-", "_")


def _unknown(prefix: str, name: str, known: Sequence[str]) -> ProblemError:
    if name in KEYS:
        hint = f" It belongs under [{KEYS[name].table}]."
    else:
        hint = suggestion(name, known, 0.5) or suggestion(name, KEYS)
    shown = name if name.isprintable() and len(name) < 60 else quoted(name)
    message = f"This key is not known.{hint} The keys here are {', '.join(known)}."
    return ProblemError(prefix + shown, message)


def known_keys(table: str, given: object, known: Sequence[str] | None = None) -> Settings:
    """The table under its keys' proper spellings, without the values that are None.

    The keys that it may have are `known`, or else those declared for the table.
    """
    prefix = f"{table}." if table else ""
    cleaned = {}
    for spelled, value in _entries(table, given).items():
        name = _spelling(spelled)
        if known is not None and name not in known:
            raise _unknown(prefix, name, known)
        if known is None and getattr(find_key(name), "table", None) != table:
            raise _unknown(prefix, name, keys_under(table))
        if name in cleaned:
            raise ProblemError(prefix + name, "This key is given twice. Remove one.")
        cleaned[name] = value
    return {name: value for name, value in cleaned.items() if value is not None}


def normalized(given: Mapping[str, Any]) -> Settings:
    """A copy in which every key is known and every table is present. Values are still unread."""
    top = known_keys("", given, TOP_LEVEL)
    version = read("format", values.whole(1, 10**6), top.get("format", FORMAT))
    if version > FORMAT:
        message = f"This file has format {version}. Upgrade raresim, which reads {FORMAT}."
        raise ProblemError("format", message)
    for table in TABLES:
        top[table] = known_keys(table, top.get(table, {}))
    for table in NAMED_TABLES:
        top[table] = dict(_entries(table, top.get(table, {})))
    return top


def read_values(table: str, given: Settings) -> Settings:
    """Each key that is given under [model], [event] or [method], as its reader reads it."""
    keys = (KEYS[name] for name in keys_under(table) if name in given[table])
    return {key.name: read(key.path, key.read, given[table][key.name]) for key in keys}


def make_section(section: type[SomeSection], found: Settings) -> SomeSection:
    for name in keys_under(section.__name__.lower()):
        if KEYS[name].default is MISSING and name not in found:
            raise missing(name)
    first = {name: value for name, value in found.items() if name in FIRST_KEYS}
    added = tuple((name, found[name]) for name in sorted(found.keys() - FIRST_KEYS))
    return section(**first, added=added)


def read_named(
    given: Settings, table: str, read_name: values.Reader[str], read_value: values.Reader[T]
) -> Mapping[str, T]:
    """One of the tables whose keys are the user's own."""
    entries = {}
    for spelled, value in given[table].items():
        name = read(table, read_name, spelled)
        entries[name] = read(f"{table}.{name}", read_value, value)
    return MappingProxyType(entries)


def written(found: Settings) -> Settings:
    """The values of one table, as a file holds them."""
    kept = {
        name: found[name]
        for name, key in KEYS.items()
        if name in found and (found[name] != key.default or name in ALWAYS_SAVED)
    }
    return {name: _plain(value) for name, value in kept.items()}


def _plain(value: object) -> object:
    if isinstance(value, values.ByName):
        return dict(value)
    if isinstance(value, tuple) and value and isinstance(value[0], values.Jump):
        return [jump._asdict() for jump in value]
    return value


def missing(name: str) -> ProblemError:
    key = KEYS[name]
    return ProblemError(key.path, f"This is missing. Give it under [{key.table}]. {key.doc}")


def is_key(name: str) -> bool:
    return name.strip().lower() in KEYS


def home_of(path: str, parameters: Container[str]) -> tuple[str, str]:
    """The table and the entry that a path names. A bare name may be a key or a parameter."""
    table, _, name = path.strip().partition(".")
    table = table.lower()
    if name:
        return table, _spelling(name) if table in TABLES else name
    if path in parameters and table not in FIRST_KEYS:
        return "parameters", path
    if table not in TOP_LEVEL and (key := find_key(table)):
        return key.table, key.name
    return table, ""


def ambiguities(names: Iterable[str], parameters: Container[str]) -> list[Caution]:
    """A note on each bare name that is both a key and a parameter."""
    found = []
    for name in names:
        if name in parameters and name.lower() in FIRST_KEYS:
            key = KEYS[name.lower()].path
            sentence = (
                f"'{name}' is both the key {key} and a parameter, and was taken as the key. "
                f"Write parameters.{name} or {key} to say which."
            )
            found.append(Caution("ambiguous-name", sentence))
    return found


def changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> Settings:
    """The settings after changes such as {"model.epsilon": 0.1} or {"epsilon": 0.1}.

    A change may also be a whole table, as in {"parameters": {…}}.
    """
    settings = normalized(given)
    method = settings["method"]
    for path, value in changes.items():
        table, name = home_of(path, settings["parameters"])
        if table not in (*TABLES, *NAMED_TABLES):
            settings[path] = value
            continue
        entries = {name: value} if name else _entries(table, value)
        if table in TABLES:
            entries = {_spelling(key): entry for key, entry in entries.items()}
            for one, other in (pair for group in RIVALS for pair in permutations(group, 2)):
                is_changed_too = other in changes or f"model.{other}" in changes
                if entries.get(one) is not None and not is_changed_too:
                    settings["model"].pop(other, None)
        merged = settings[table] | entries
        settings[table] = {key: entry for key, entry in merged.items() if entry is not None}
    settings["method"] = with_first_score(method, settings)
    return settings
