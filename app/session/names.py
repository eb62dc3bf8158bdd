"""Where declared names stand in a typed text, whether or not it makes sense yet."""

import re
from collections.abc import Iterable, Iterator, Mapping

from raresim_core.problem import SAVED
from raresim_core.problem.formula import WORD, Vocabulary, function_named

_NUMBER_OR_WORD = re.compile(rf"[0-9.]+(?:[eE][-+]?[0-9]+)?|(?P<word>{WORD})")


def stem(variable: str) -> str:
    """The u of u[16]."""
    return variable.partition("[")[0]


def _factors(word: str, vocabulary: Vocabulary) -> list[str]:
    """As in `xy`. A word that is no such product is its own one factor."""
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
