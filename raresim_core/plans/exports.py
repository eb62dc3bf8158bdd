"""Tables of columns, and CSV."""

import csv
import io
import math
import os
import re
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..methods import algorithm_of
from ..methods.lanes import COMMON_FIELDS
from ..problem import ProblemError
from ..problem.errors import file_name
from .plan import Candidate

if TYPE_CHECKING:
    from _typeshed import SupportsWrite

Cell = str | float | None
Columns = Mapping[str, Iterable[Cell]]


class FileTaken(ProblemError):
    """There is a file of that name already."""


def estimates_of(rows: np.ndarray) -> np.ndarray:
    """Each run's estimate as a plain number, kept short of overflow."""
    signs = 1 - 2 * rows["negative"]
    return np.exp(rows["log_estimate"].clip(None, 700)) * signs


def runs_table(candidates: Sequence[Candidate], swept: str | None) -> dict[str, np.ndarray]:
    """A row for each run of each candidate."""
    rows = np.concatenate([one.result.rows for one in candidates])
    counts = [len(one.result.rows) for one in candidates]

    def for_each_run(values: Iterable[object]) -> np.ndarray:
        return np.repeat(np.array(list(values), object), counts)

    table = {"candidate": for_each_run(one.label for one in candidates)}
    if swept:
        table["value"] = for_each_run(one.value for one in candidates)
    table["seed"] = for_each_run(one.result.seed for one in candidates)
    table["run"] = np.concatenate([np.arange(count) for count in counts])
    table["estimate"] = estimates_of(rows)
    table |= {field: rows[field] for field, _ in COMMON_FIELDS}
    own = [algorithm_of(one.result.problem).column_names for one in candidates]
    for field, name in dict.fromkeys(pair for pairs in own for pair in pairs):
        is_own = np.repeat([(field, name) in pairs for pairs in own], counts)
        if field in table:
            table[field] = np.where(is_own, np.nan, table[field])
        table[name] = np.where(is_own, rows[field], np.nan)
    return table


def _cell(value: Cell) -> Cell:
    if isinstance(value, str):
        # A spreadsheet would run text that begins like a formula.
        return "'" + value if re.match(r"\s*[-=+@]|[\t\r]", value) else value
    if value is None or math.isnan(value):
        return ""
    return int(value) if isinstance(value, bool | np.bool_) else value


def dump_csv(table: Columns, file: "SupportsWrite[str]") -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, table))
    writer.writerows(map(_cell, row) for row in zip(*table.values(), strict=True))


def csv_text(table: Columns) -> str:
    text = io.StringIO()
    dump_csv(table, text)
    return text.getvalue()


def write_csv(table: Columns, path: str | os.PathLike[str]) -> None:
    """The file appears whole, or not at all, and never in place of one that holds something."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f"raresim-{uuid.uuid4().hex[:12]}.partial")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            dump_csv(table, file)
        _publish(draft, target)
    except FileExistsError:
        message = f"{file_name(path)} exists, and is left as it is. Choose another name."
        raise FileTaken("out", message) from None
    except OSError as error:
        message = f"Cannot write {file_name(path)}: {error.strerror}."
        raise ProblemError("out", f"{message} Check the path and the free space.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _publish(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)  # unlike a rename, it fails if the name is taken
    except OSError:  # or if the disk has no links
        if target.exists() and (target.stat().st_size or not target.is_file()):
            raise FileExistsError from None
        draft.replace(target)
