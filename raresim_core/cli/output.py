"""What commands print: JSON for programs, and progress and summaries for people."""

import json
import logging
import math
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from ..problem.wording import readable
from .spelling import spelled

if TYPE_CHECKING:
    from ..running.choice import Choice
    from ..scores.learning.effort import Stage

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
