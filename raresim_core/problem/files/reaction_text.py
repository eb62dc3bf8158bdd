"""Read reactions as people type them: `label: 2 A + B -> C: rate  # comment`.

Antimony's `S -> X; k*S` gives the whole rate, and its `$L` is a species that is held fixed.
"""

import re
import tomllib
from contextlib import suppress
from typing import NamedTuple

from .. import values
from ..errors import ProblemError, quoted
from ..formula.names import WORD, fault_in_name

KEY = "model.reactions"
MAX_REACTIONS = MAX_SPECIES = 1000
MAX_CHARACTERS = 900_000  # so that the saved problem can be opened again
MAX_COEFFICIENT = 10**6
_NOTHING = re.compile(r"[∅Ø⌀0*]|\\?emptyset|(\\var)?nothing|null|none|nil|empty", re.IGNORECASE)

_DASH = "[-−–—]"
_ARROW = re.compile(
    rf"(?P<both><{_DASH}+>|[⇌⇋⇄⇆↔⟷]|\\(?:rightleftharpoons|leftrightarrow)\b)"
    r"|(?P<both_whole><=+>|[⇔⟺])"
    rf"|(?P<forward>(?<!{_DASH}){_DASH}+>|[→⟶➔➝➞]|\\(?:to|rightarrow|longrightarrow)\b)"
    r"|(?P<forward_whole>(?<!=)=+>|[⇒⟹])"
    rf"|(?P<backward><{_DASH}+|[←⟵])"
)
_COMMENT = re.compile(r"#|^\s*(?://|%)")
_LIST_MARK = re.compile(r"\s*(?:\(?[0-9]+\)|[0-9]+\.(?=\s)|[-•](?=\s+\w))")
_TERM = re.compile(
    rf"(?:(?P<count>[0-9]+(?:\.[0-9]*)?)\s*[*×·⋅]?\s*)?(?P<fixed>\$)?(?P<species>{WORD})"
)
_BEFORE_RATE = re.compile("[:@;]")
_INVISIBLE = re.compile("[\u200b\u2060\ufeff]")
_EXAMPLE = "S + I -> 2 I: beta"


class Term(NamedTuple):
    species: str
    coefficient: int
    at: int  # its place in the text
    is_fixed: bool


class Line(NamedTuple):
    """A reaction as it was typed. It is cut up, but its rates are still text."""

    number: int  # from 1; comments do not count
    text: str

    def error(self, message: str, at: int | None = None, name: str | None = None) -> ProblemError:
        return ProblemError(KEY, f"In {self.title}: {message}", self.text, at, name)

    @property
    def title(self) -> str:
        return f"reaction {self.number}, {quoted(self.text)}"


class Parts(NamedTuple):
    line: Line
    label: str
    reactants: tuple[Term, ...]
    products: tuple[Term, ...]
    rates: tuple[slice, ...]  # of the text: forward, and backward if it is reversible
    is_mass_action: bool


def read_reactions(value: values.Raw) -> tuple[str, ...]:
    """An entry for each reaction or comment, from a list or from lines or semicolons."""
    if isinstance(value, str) and re.match(r"\s*\[\s*[\"']", value[:1000]):
        with suppress(ValueError, RecursionError):
            value = tomllib.loads(f"list = {value.strip()}")["list"]
    texts = value if isinstance(value, list | tuple) else [value]
    for text in texts:
        if not isinstance(text, str):
            values.refuse(f'{quoted(text)} is not a reaction. Write each as text: "{_EXAMPLE}".')
    if sum(map(len, texts)) > MAX_CHARACTERS:
        values.refuse(f"The reactions have over {MAX_CHARACTERS:,} characters. Shorten them.")
    entries = [entry for text in texts for line in text.splitlines() for entry in _entries(line)]
    count = sum(bool(_uncommented(entry)) for entry in entries)
    if not 1 <= count <= MAX_REACTIONS:
        remedy = f"Give from 1 to {MAX_REACTIONS:,}, such as {_EXAMPLE}."
        values.refuse(f"There are {count:,} reactions. {remedy}")
    return tuple(entries)


def _uncommented(line: str) -> str:
    comment = _COMMENT.search(line)
    return line[: comment.start()].rstrip() if comment else line


def _entries(line: str) -> list[str]:
    line = _INVISIBLE.sub("", line).strip()
    code = _uncommented(line)
    entries = [""]
    for piece in filter(None, map(str.strip, code.split(";"))):
        if _lacks_rate(entries[-1]) and not _ARROW.search(piece):
            entries[-1] += f"; {piece}"
        else:
            entries.append(piece)
    entries[-1] = (entries[-1] + line[len(code) :]).strip()
    return [entry for entry in entries if entry]


def _lacks_rate(entry: str) -> bool:
    arrow = _ARROW.search(entry)
    return arrow is not None and not _BEFORE_RATE.search(entry, arrow.end())


def cut_up(entries: tuple[str, ...]) -> list[Parts]:
    texts = filter(None, map(_uncommented, entries))
    return [_parts(Line(number, text)) for number, text in enumerate(texts, 1)]


def _parts(line: Line) -> Parts:
    text = line.text
    arrow = _ARROW.search(text)
    if arrow is None:
        if value := re.fullmatch(rf"(\$?{WORD})\s*=\s*[-+.0-9eE]+", text):
            remedy = "Give a constant among the parameters, and a first count in the start."
            raise line.error(f"This gives {value[1]} a value, and is no reaction. {remedy}", 0)
        stray = re.search(rf"{_DASH}|[<>=]", text)
        remedy = f"Write -> or <-> between the two sides, as in {_EXAMPLE}."
        raise line.error(f"It has no whole arrow. {remedy}", stray.start() if stray else 0)
    colon = _BEFORE_RATE.search(text, arrow.end())
    end = colon.start() if colon else len(text)
    if second := _ARROW.search(text, arrow.end(), end):
        raise line.error("It has two arrows. Give each reaction a line of its own.", second.start())
    kind, is_antimony = arrow.lastgroup or "", text[end : end + 1] == ";"
    if is_antimony and kind.startswith("both"):
        remedy = "Give each way a line, or both rates after a colon: A <=> B: f*A, b*B."
        raise line.error(f"After a semicolon comes the rate of one way. {remedy}", end)
    rates = _rates(line, end, kind.startswith("both"))
    label, start = _label(line, arrow.start())
    left, right = _side(line, start, arrow.start()), _side(line, arrow.end(), end)
    if not left and not right:
        raise line.error("It has no species. Name one on either side.", arrow.start())
    if kind == "backward":
        left, right = right, left
    return Parts(line, label, left, right, rates, not (is_antimony or kind.endswith("whole")))


def _label(line: Line, end: int) -> tuple[str, int]:
    """The label, and where the reactants begin."""
    label, colon, _ = line.text[:end].partition(":")
    if colon and "+" in label:
        raise _colon_in_name(line, len(label))
    if colon:
        return label.strip(), len(label) + 1
    mark = _LIST_MARK.match(line.text, 0, end)
    return "", mark.end() if mark else 0


def _colon_in_name(line: Line, at: int) -> ProblemError:
    remedy = "Name a complex like A_B, and give each reaction a line of its own."
    return line.error(f"A colon stands only after a label and before the rate. {remedy}", at)


def _side(line: Line, start: int, end: int) -> tuple[Term, ...]:
    if not line.text[start:end].strip():
        return ()
    terms, pieces = [], line.text[start:end].split("+")
    if len(pieces) > MAX_SPECIES:
        raise line.error(f"A side has over {MAX_SPECIES:,} terms. Use fewer.", start)
    for piece in pieces:
        at = start + len(piece) - len(piece.lstrip())
        if not is_nothing(piece.strip()):
            terms.append(_term(line, piece.strip(), at))
        start += len(piece) + 1
    return tuple(terms)


def is_nothing(word: str) -> bool:
    return bool(_NOTHING.fullmatch(word))


def _term(line: Line, text: str, at: int) -> Term:
    if not text:
        remedy = "Add it, or remove the +. Name an ion in letters, like Na_plus."
        raise line.error(f"A species is missing beside a +. {remedy}", at)
    found = _TERM.match(text)
    if found is None or found.end() < len(text):
        place = len(text) - len(text[found.end() :].lstrip()) if found else 0
        if text[place] in "<>=" or re.fullmatch(_DASH, text[-1]):
            message = "The arrow is unbalanced. Write ->, <->, or for whole rates => or <=>."
        else:
            message = (
                f"{quoted(text)} is not a species. Write a whole number and a name of letters, "
                "digits and underscores, with + between species, as in 2 A + B."
            )
        raise line.error(message, at + place)
    species, count = found["species"], float(found["count"] or 1)
    if fault := fault_in_name(species):
        message = f"{quoted(species)} cannot name a species: {fault}. Choose another name."
        raise line.error(message, at + found.start("species"))
    if not (count.is_integer() and 1 <= count <= MAX_COEFFICIENT):
        remedy = f"Give a whole number from 1 to {MAX_COEFFICIENT:,}."
        raise line.error(f"{count:g} cannot be a number of molecules. {remedy}", at)
    return Term(species, int(count), at + found.start("species"), bool(found["fixed"]))


def _rates(line: Line, colon: int, is_reversible: bool) -> tuple[slice, ...]:
    text = line.text
    start, end = colon + 1, len(text.rstrip(", "))
    if not text[start:end].strip():
        example = "A <-> B: 0.5, 2" if is_reversible else "A -> B: 0.5"
        raise line.error(f"The rate is missing. Give it after a colon: {example}.", len(text))
    if ":" in text[start:]:
        raise _colon_in_name(line, text.index(":", start))
    if not is_reversible:
        return (slice(start, end),)
    commas = values.outer_commas(text[start:end]) or []
    if not commas and re.fullmatch(r"\s*(\(.*\)|\[.*\])", text[start:end]):
        start, end = end - len(text[start:end].lstrip()) + 1, end - 1
        commas = values.outer_commas(text[start:end]) or []
    if len(commas) != 1 or re.fullmatch(r"\s*0,[0-9]+", text[start:end]):
        message = (
            "It goes both ways, so it needs two rates. Give the forward one and then the backward "
            "one, with decimal points and closed brackets: A <-> B: 0.5, 2."
        )
        raise line.error(message, start + commas[-1] if commas else end)
    return slice(start, start + commas[0]), slice(start + commas[0] + 1, end)
