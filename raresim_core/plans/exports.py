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
from typing import TYPE_CHECKING, Any

import numpy as np

from ..problem import ProblemError
from ..problem.errors import file_name
from .plan import Candidate

if TYPE_CHECKING:
    from _typeshed import SupportsWrite

Columns = Mapping[str, Iterable[Any]]


class FileTaken(ProblemError):
    """There is a file of that name already."""


def runs_table(candidates: Sequence[Candidate], swept: str | None) -> dict[str, np.ndarray]:
    rows = np.concatenate([result.rows for result in (one.result for one in candidates)])
    counts = [len(result.rows) for result in (one.result for one in candidates)]

    def repeated(values: Iterable[Any]) -> np.ndarray:
        return np.repeat(np.array(list(values), object), counts)

    return {
        "candidate": repeated(one.label for one in candidates),
        **({"value": repeated(one.value for one in candidates)} if swept else {}),
        "seed": repeated(result.seed for result in (one.result for one in candidates)),
        "run": np.concatenate([np.arange(count) for count in counts]),
        "estimate": np.exp(rows["log_estimate"].clip(None, 700)) * (1 - 2 * rows["negative"]),
        **{name: rows[name] for name in rows.dtype.names or ()},
    }


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that begins like a formula."""
    if isinstance(value, str):
        return "'" + value if re.match(r"\s*[-=+@]|[\t\r]", value) else value
    return (
        ""
        if value is None or math.isnan(value)
        else int(value)
        if isinstance(value, bool | np.bool_)
        else value
    )


def dump_csv(table: Columns, file: "SupportsWrite[str]") -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, table))
    writer.writerows(map(_cell, row) for row in zip(*table.values(), strict=True))


def csv_text(table: Columns) -> str:
    dump_csv(table, text := io.StringIO())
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
        raise FileTaken(
            "out", f"{file_name(path)} exists, and is left as it is. Choose another name."
        ) from None
    except OSError as error:
        remedy = "Check the path and the free space."
        raise ProblemError(
            "out", f"Cannot write {file_name(path)}: {error.strerror}. {remedy}"
        ) from None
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
