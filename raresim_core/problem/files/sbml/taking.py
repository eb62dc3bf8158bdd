"""Put an SBML model into a problem's settings, beneath what those say themselves."""

import os
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NoReturn

from ... import values
from ...caution import Caution
from ...errors import ProblemError
from ...formula import Node, number
from ...formula.names import WORD, plain
from ...keys import KEYS, Key
from ...scope import Scope
from ...settings import Settings, changed, home_of, normalized, read, read_named
from ..disk import read_bytes
from .document import MAX_BYTES, open_document
from .symbols import Names
from .translation import Translation


def _not_for_this_dynamics(value: values.Raw) -> NoReturn:
    values.refuse('An SBML model is a jump process. Remove model.dynamics, or make it "jump".')


# It is replaced by what the file holds before any key is read.
SBML: Key[None] = Key(
    "model",
    "sbml",
    _not_for_this_dynamics,
    "SBML file",
    "Species, parameters and reactions from an SBML file of level 2 or 3.",
    None,
)


def _content(source: object) -> bytes:
    if isinstance(source, os.PathLike):
        return read_bytes(source, MAX_BYTES)
    if not isinstance(source, bytes):
        values.refuse(
            "A problem that is not read from a file cannot name one. "
            "Upload the model, or in Python pass a Path."
        )
    return source


@lru_cache(maxsize=1)
def _names(content: bytes) -> Names:
    return Names(open_document(content).model)


def changed_with_sbml(given: Mapping[str, object], changes: Mapping[str, object]) -> Settings:
    """As `changed`, but a bare name may also be a parameter in an SBML file.

    A file that takes the place of another model also takes that of its start and its values.
    """
    settings = normalized(given)
    had_file = SBML.name in settings["model"]
    source = changed(settings, changes)["model"].get(SBML.name)
    if source is None:
        return changed(settings, changes)
    content = read(SBML.path, _content, source)
    own = set(read(SBML.path, _names, content).of.values())
    if not had_file:
        taken = set(map(plain, own))
        settings["model"] = {}
        for table in ("parameters", "sliders"):
            entries = settings[table].items()
            settings[table] = {word: entry for word, entry in entries if plain(word) not in taken}
    settings = changed(settings, {_in_full(path, own): entry for path, entry in changes.items()})
    settings["model"][SBML.name] = content
    return settings


def _in_full(path: str, parameters: set[str]) -> str:
    return f"parameters.{path}" if home_of(path, parameters) == ("parameters", path) else path


def take_sbml(given: Settings) -> list[Caution]:
    model = given["model"]
    if SBML.name not in model:
        return []
    for other in ("reactions", "jumps"):
        if other in model:
            raise ProblemError(SBML.path, f"The model also has {other}. Remove one of the two.")
    content = read(SBML.path, _content, model.pop(SBML.name))
    try:
        return _take(given, content)
    except ProblemError as error:
        raise error.under(error.key or SBML.path) from None
    except RecursionError:
        message = "Its rules or functions rest on one another too deeply. Write some of them out."
        raise ProblemError(SBML.path, message) from None


def _take(given: Settings, content: bytes) -> list[Caution]:
    document, names = open_document(content), _names(content)
    spellings = {plain(word): word for word in names.of.values()}
    parameters = {
        spellings.get(plain(word), word): value
        for word, value in read_named(given, "parameters", values.name, values.real).items()
    }
    start = read("model.start", values.start, given["model"].get("start", {}))
    by_name = start if isinstance(start, values.ByName) else values.ByName()
    scope = Scope((), tuple(dict.fromkeys([*parameters, *spellings.values()])))
    starts = {spellings.get(plain(word), word): _tree(entry, scope) for word, entry in by_name}
    found = Translation(document, names, parameters, starts)
    given["model"]["reactions"] = found.reactions
    if isinstance(start, values.ByName):
        unknown = {word: entry for word, entry in start if word not in found.species}
        given["model"]["start"] = found.start | unknown
    given["parameters"] = found.parameters
    _write_out(found.computed, given)
    return found.notes()


def _tree(entry: float | str, scope: Scope) -> Node:
    return scope.as_typed("model.start", entry) if isinstance(entry, str) else number(entry)


def _write_out(computed: Mapping[str, str], given: Settings) -> None:
    """The event and the scores may name a value that the file computes. They keep its formula."""

    def meaning(word: re.Match[str]) -> str:
        return f"({computed[word[0]]})" if word[0] in computed else word[0]

    for table in ("event", "method", "scores"):
        for key, text in given[table].items():
            is_formula = table == "scores" or KEYS[key].read in (values.formula, values.function)
            if is_formula and type(text) is str:
                # A number is matched too, so that the e5 of 1e5 is not taken for a name.
                given[table][key] = re.sub(rf"[0-9.]+[eE][-+]?[0-9]+|{WORD}", meaning, text)
