"""What commands print: JSON for programs, and progress and summaries for people."""

import codecs
import io
import json
import logging
import math
import os
import re
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from ..problem.wording import readable

if TYPE_CHECKING:
    from ..running.choice import Choice
    from ..scores.learning.effort import Stage


# Mathematics in plain letters, for output that is not UTF-8.
#
# 2.89 × 10⁻⁶ ± 4% reads 2.89e-06 +/- 4%.

_RAISED = "⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOWERED = str.maketrans(_RAISED, "+-0123456789")
_SIGNS = {
    "-": "−–—‐‑",
    "*": "·⋅∙∗",
    "/": "÷∕⁄",
    "'": "′‘’",
    '"': "“”",
    "^": "ˆ",
    "x": "×",
    "+/-": "±",
    "...": "…",
    "<=": "≤⩽",
    ">=": "≥⩾",
    "!=": "≠",
    "~": "≈",
    "->": "→",
    "<->": "↔⇌",
    "^T": "ᵀ",
    "_hat": "\N{COMBINING CIRCUMFLEX ACCENT}",
    "d": "∂",
    "&": "∧",
    "|": "∨∣",
    "!": "⚠¬",
    "U": "∪",
}
_WORDS = {
    "ε": "eps",
    "λ": "lambda",
    "Λ": "Lambda",
    "∞": "inf",
    "√": "sqrt",
    "∇": "grad",
    "∫": "integral",
    "§": "section",
}
_SPELLINGS = {sign: plain for plain, signs in _SIGNS.items() for sign in signs}


def spelled(text: str, encoding: str | None) -> str:
    """The text as it reads best in an encoding. Letters that it has, as in a name, are kept."""
    if text.isascii() or encoding is None or codecs.lookup(encoding).name.startswith("utf"):
        return text
    text = re.sub(
        f"(?<=\\d)\\s×\\s10([⁺⁻]?[{_RAISED[2:]}]+)",
        lambda power: f"e{int(_lowered(power[1])):+03d}",
        text,
    )
    text = re.sub(f"[{_RAISED}]+", lambda power: f"^{_lowered(power[0])}", text)
    return re.sub(r"[^\x00-\x7f]", lambda found: _letter(text, found.start(), encoding), text)


def _lowered(exponent: str) -> str:
    return exponent.translate(_LOWERED)


def _letter(text: str, place: int, encoding: str) -> str:
    letter = text[place]
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    # cp437 has a few Greek letters. Only an encoding for Greek has them all.
    if letter.isalpha() and _has(encoding, letter) and (not greek or _has(encoding, "ξ")):
        return letter
    word = _WORDS.get(letter)
    if word is None and greek:
        word = greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    if word is not None:
        return _spaced(word, before=text[place - 1 : place], after=text[place + 1 : place + 2])
    parts = (
        _SPELLINGS.get(part, part)
        for part in unicodedata.normalize("NFKD", letter)
        if part.isascii() or part == "⁄"
    )
    return "".join(parts) or letter.encode(encoding, "backslashreplace").decode(encoding)


def _spaced(word: str, before: str, after: str) -> str:
    """Keep a word apart from the letters on either side of it, but not from its subscript."""
    if re.match("[A-Za-z¼-¾]", before):
        word = " " + word
    if after.isalnum() and after not in "₀₁₂₃₄₅₆₇₈₉":
        word += " "
    return word


def _has(encoding: str, letter: str) -> bool:
    return bool(letter.encode(encoding, "ignore"))


# What commands print: JSON for programs, and progress and summaries for people.

WIDTH = 100


def print_json(fields: Mapping[str, object]) -> None:
    print(json.dumps(fields, allow_nan=False))


def printable(text: str) -> str:
    """A name from someone else's file must not steer the terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _as_shown(text: str) -> str:
    """The stream would spell it anyway, but only after its width has been measured."""
    return spelled(printable(text), sys.stdout.encoding)


def print_paragraph(text: str) -> None:
    print(textwrap.fill(_as_shown(text), WIDTH))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    rows = [[_as_shown(text) for text in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print(("  " + "  ".join(map(str.ljust, row, widths))).rstrip())


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print_paragraph(f"Warning: {warning}")


def print_choice(choice: "Choice | None", title: str = "") -> None:
    if choice is not None:
        print_paragraph(f"{title}: {choice.sentence}" if title else choice.sentence)


class Bar:
    """Call it with the amount done. It also shows the learning that may come first."""

    def __init__(self, bar: Progress, total: int | None, unit: str) -> None:
        self._bar = bar
        self._task = bar.add_task(unit, total=total)
        self._learning = bar.add_task("", total=100, visible=False)

    def __call__(self, done: int) -> None:
        self._bar.update(self._learning, visible=False)
        self._bar.update(self._task, completed=done, visible=True)

    def stage(self, stage: "Stage") -> None:
        self._bar.update(self._task, visible=False)
        percent = int(100 * stage.share)
        self._bar.update(self._learning, completed=percent, description=stage.text, visible=True)


@contextmanager
def progress_bar(total: int | None, wanted: bool, unit: str = "runs") -> Iterator[Bar]:
    """On a terminal only. It gives a function to call with the amount done."""
    columns = (BarColumn(), MofNCompleteColumn(), "{task.description}", TimeElapsedColumn())
    hidden = not (wanted and sys.stderr.isatty())
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=hidden) as bar:
        yield Bar(bar, total, unit)


class _Once(logging.Handler):
    has_told = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.has_told:
            print(record.getMessage(), file=sys.stderr)  # above the progress bar, if there is one
        self.has_told = True


@contextmanager
def telling_of_compiling() -> Iterator[None]:
    """On a terminal only, as with a progress bar."""
    log, handler = logging.getLogger("raresim_core.engine"), _Once()
    level = log.level
    if sys.stderr.isatty():
        log.setLevel(logging.INFO)
        log.addHandler(handler)
    try:
        yield
    finally:
        log.setLevel(level)
        log.removeHandler(handler)


def print_columns(columns: Mapping[str, Iterable[float]], most: int = 14) -> None:
    """Numbers, in at most so many rows, evenly spaced from the first to the last."""
    rows = list(zip(*columns.values(), strict=True))
    shown = sorted({round(place * (len(rows) - 1) / (most - 1)) for place in range(most)})
    cells = [[cell(value) for value in rows[place]] for place in shown]
    print_table([list(columns), *cells])


def cell(value: float | None) -> str:
    return "–" if value is None or not math.isfinite(value) else readable(value)


# Standard output and error, wherever they lead: a terminal with no ε, a full disk, a shut pipe.


class OutputLost(Exception):
    """Not an `OSError`, so that no library on the way takes it for its own."""

    def __init__(self, error: OSError) -> None:
        super().__init__(error.strerror or str(error))
        self.reader_left = isinstance(error, BrokenPipeError)


class Stream(io.TextIOBase):
    """If an `essential` stream cannot be written, the command stops. Else it goes on without."""

    def __init__(self, target: TextIO | None, essential: bool) -> None:
        self._target, self._essential = target or io.StringIO(), essential
        self._lost: OSError | None = None

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._target.encoding or "utf-8"

    def isatty(self) -> bool:
        return self._target.isatty()

    def fileno(self) -> int:
        return self._target.fileno()

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # which is how click asks whether a stream takes bytes
            raise TypeError("This stream takes text.")
        plain = spelled(text, self.encoding)
        encodable = plain.encode(self.encoding, "backslashreplace").decode(self.encoding)
        with self._writing():
            self._target.write(encodable)
        return len(text)

    def write_file(self, text: str) -> None:
        """The content of a file is UTF-8, whatever the terminal is."""
        with self._writing():
            if hasattr(self._target, "buffer"):
                self._target.buffer.write(text.encode())
            else:
                self._target.write(text)

    def flush(self) -> None:
        with self._writing():
            self._target.flush()

    def close(self) -> None:
        """The target is not this object's to close."""

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python would try again as it exits, and print the error itself.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._target.fileno())
            self._lost = error
        # At every write, since click passes over a fault in its first.
        if self._lost and self._essential:
            raise OutputLost(self._lost)


class FileOutput:
    """Standard output, for a problem file or a CSV."""

    def write(self, text: str) -> None:
        stream = (
            sys.stdout if isinstance(sys.stdout, Stream) else Stream(sys.stdout, essential=True)
        )
        stream.write_file(text)


@contextmanager
def guarded_streams() -> Iterator[None]:
    output, messages = Stream(sys.stdout, essential=True), Stream(sys.stderr, essential=False)
    with redirect_stdout(output), redirect_stderr(messages):  # type: ignore[type-var]
        yield
