"""Score tables from CSV, .npy and .npz files. Nothing is unpickled."""

import csv
import io
import math
import os
import re
import zipfile
import zlib
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import IO

import numpy as np

from ..errors import ProblemError, quoted
from ..keys import Model
from ..score_table import MAX_AXES, MAX_VALUES, Table, missing_value, require_size, table_from_dict
from ..settings import Settings, read
from ..values import Window
from .text import decoded, read_bytes

Source = Table | np.ndarray | os.PathLike | bytes

MAX_BYTES = 25_000_000
# A CSV past these is refused before its cells are read. They leave room for headers and comments.
MOST_LINES, MOST_CELLS = MAX_VALUES + 20, 2 * MAX_VALUES
WIDE = 100  # with more columns it is a grid, in which nearly every cell is a value
SUFFIXES = (".csv", ".tsv", ".txt", ".npy", ".npz")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "inf", "-inf")
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)


def names_a_file(score: object) -> bool:
    return isinstance(score, str) and score.strip().lower().endswith(SUFFIXES)


def take_table(given: Settings, model: Model) -> Table | None:
    """A score that is given as an array, a path or a file's bytes becomes the score `table`."""
    score = given["method"].get("score")
    if names_a_file(score):
        message = (
            "A problem that is not read from a file cannot name one. "
            "Upload the table, or in Python pass a Path."
        )
        raise ProblemError("method.score", message)
    if isinstance(score, Source):
        given["method"]["score"] = "table"
        return read("method.score", partial(_from_source, model=model), score)
    return read("table", table_from_dict, given["table"]) if "table" in given else None


def _from_source(source: Source, model: Model) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, np.ndarray):
        return on_window(source, model.window)
    content = source if isinstance(source, bytes) else read_bytes(source, MAX_BYTES)
    return read_table(content, model.variables, model.window)


def read_table(content: bytes, variables: tuple[str, ...], window: Window | None) -> Table:
    """The table in a file. The kind of file is told from its content."""
    if len(content) > MAX_BYTES:
        raise ProblemError(
            "", f"The file is over {MAX_BYTES:,} bytes. Thin the table to {MAX_VALUES:,} values."
        )
    if not content.startswith((b"\x93NUMPY", b"PK")):
        return _from_csv(decoded(content), variables, window)
    try:
        arrays = {"": _array(io.BytesIO(content))} if content[0] == 0x93 else _archive(content)
    except ProblemError:
        raise
    except (
        ValueError,
        OSError,
        EOFError,
        RuntimeError,
        SyntaxError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        message = (
            f"This is not a whole .npy or .npz file of numbers ({str(error)[:80]}). "
            "Save it again, or as CSV."
        )
        raise ProblemError("", message) from None
    names = {name.lower(): name for name in arrays}
    axes = [
        arrays.pop(names[variable.lower()]) for variable in variables if variable.lower() in names
    ]
    if len(arrays) != 1 or len(axes) not in (0, len(variables)):
        wanted = (
            f"one array of values, and if you like one for each axis, named {', '.join(variables)}"
        )
        raise ProblemError(
            "", f"The file holds the arrays {quoted(list(names.values()))}. Save {wanted}."
        )
    [values] = arrays.values()
    if axes and all(axis.shape == values.shape for axis in axes):
        return _from_points(
            np.column_stack([array.ravel() for array in (*axes, values)]), variables
        )
    return (
        _on_axes(values, [axis.ravel() for axis in axes], variables)
        if axes
        else on_window(values, window)
    )


def _array(file: IO[bytes]) -> np.ndarray:
    """The array in a .npy file. The header is checked first, since it may claim any size."""
    formats = np.lib.format
    read_header = (
        formats.read_array_header_1_0
        if formats.read_magic(file) == (1, 0)
        else formats.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    require_size(math.prod(shape))
    if dtype.kind not in "fiu":
        raise ProblemError(
            "", f"The array holds {dtype}, not real numbers. Save it with .astype(float)."
        )
    file.seek(0)
    return formats.read_array(file, allow_pickle=False).astype(float)


def _archive(content: bytes) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {
            name.removesuffix(".npy"): _array(archive.open(name))
            for name in archive.namelist()[: MAX_AXES + 2]
        }


def on_window(values: np.ndarray, window: Window | None) -> Table:
    if window is None:
        raise ProblemError(
            "",
            "The table has no axes, so it spans the window, and there is none. Give model.window.",
        )
    return Table(np.squeeze(values), window)


def _on_axes(values: np.ndarray, axes: list[np.ndarray], variables: Sequence[str]) -> Table:
    """A table of values on given axes. Uneven axes are resampled."""
    lengths = tuple(map(len, axes))
    if values.shape != lengths:
        hint = "Transpose it" if values.shape == lengths[::-1] else "Give a value for each node"
        raise ProblemError(
            "",
            f"The table has the shape {values.shape}, but its axes have {lengths} nodes. {hint}.",
        )
    if len(missing := np.argwhere(~np.isfinite(values))):
        raise missing_value(
            variables, [axis[at] for axis, at in zip(axes, missing[0], strict=True)]
        )
    for place, axis in enumerate(axes):
        order = np.argsort(axis)
        axis, values = axis[order], values.take(order, place)
        if len(axis) < 2 or not (np.diff(axis) > 0).all() or not np.isfinite(axis).all():
            raise ProblemError(
                "",
                f"The axis of {variables[place]} needs at least 2 nodes, all different. Mend it.",
            )
        if (
            np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max()
            > 0.05 * np.diff(axis).mean()
        ):
            room = int((MAX_VALUES / values.size) ** (1 / (len(axes) - place)) * len(axis))
            even = np.linspace(axis[0], axis[-1], max(min(4 * len(axis), room), len(axis)))
            values = np.apply_along_axis(
                lambda line, new=even, old=axis: np.interp(new, old, line), place, values
            )
    return Table(values, [(axis.min(), axis.max()) for axis in axes])


def _from_points(rows: np.ndarray, variables: Sequence[str]) -> Table:
    """A row for each node: its coordinates, then its value."""
    if len(gaps := np.argwhere(~np.isfinite(rows[:, :-1]))):
        lack = f"Row {gaps[0, 0] + 1} of the numbers lacks a coordinate, {variables[gaps[0, 1]]}."
        raise ProblemError("", f"{lack} Give each row its variables, then its value.")
    axes, places = zip(
        *(np.unique(column, return_inverse=True) for column in rows.T[:-1]), strict=True
    )
    shape = tuple(map(len, axes))
    if math.prod(shape) > 2 * len(rows):
        raise ProblemError(
            "", f"The table's {len(rows):,} points do not form a grid. Give every node of one."
        )
    values = np.full(shape, np.nan)
    values[places] = rows[:, -1]
    if len(clash := np.flatnonzero(np.isfinite(rows[:, -1]) & (values[places] != rows[:, -1]))):
        raise ProblemError(
            "", f"The table has two values at {tuple(rows[clash[0], :-1].tolist())}. Keep one."
        )
    return _on_axes(values, list(axes), variables)


def _is_mostly_digits(line: str) -> bool:
    return len(re.findall(r"\d", line)) > len(line) / 4


def _cells(text: str) -> list[list[str]]:
    filled = (line for line in io.StringIO(text) if line.strip(' \t\n,;"\xa0'))
    lines = [line.removesuffix("\n") for line in islice(filled, MOST_LINES + 1)]
    sample = next((line for line in reversed(lines) if _is_mostly_digits(line[:1000])), "")
    marks = [mark for mark in ";\t|," if mark in sample]
    if marks[:1] == [","] and re.search(r"\d +[-+\d]", sample[:1000]):
        marks = []  # decimal commas between spaces
    columns = len(sample.rstrip(' \t,;|"').split(marks[0] if marks else None, MOST_CELLS))
    if len(lines) > MOST_LINES or (columns > WIDE and columns * len(lines) > MOST_CELLS):
        message = f"The table has over {MAX_VALUES:,} values. Thin it to at most that many."
        raise ProblemError("", message)
    try:
        rows = (
            csv.reader(lines, delimiter=marks[0], skipinitialspace=True)
            if marks
            else map(str.split, lines)
        )
        return [[cell.strip().strip("\"'").replace("−", "-") for cell in row] for row in rows]
    except csv.Error as error:
        raise ProblemError(
            "", f"This is not a CSV file ({error}). Save the table again as CSV."
        ) from None


def _is_data(row: list[str]) -> bool:
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in row)
    return (
        2 * numbers >= sum(map(bool, row)) > 0
        and not _COMMENT.match(row[0])
        and numbers >= min(len(row), 2)
    )


def _numbers(body: list[list[str]], dimension: int, corner: bool = False) -> np.ndarray:
    """The cells as numbers. With `corner`, the first cell may be a label."""
    width = _width(body)
    require_size(len(body) * width // (dimension + 1))
    numbers = np.full((len(body), width), np.nan)
    for line, row in enumerate(body):
        for place, cell in enumerate(row[:width]):
            if _NUMBER.fullmatch(cell):
                numbers[line, place] = float(cell.replace(",", "."))
            elif cell.lower() not in _BLANKS and (line or place or not corner):
                raise ProblemError(
                    "",
                    f"{quoted(cell)}, in row {line + 1} of the numbers, is not a number. Mend it.",
                )
    return numbers


def _width(body: list[list[str]]) -> int:
    return max(place + 1 for row in body for place, cell in enumerate(row) if cell)


def _from_columns(header: list[str], body: list[list[str]], variables: tuple[str, ...]) -> Table:
    """A table from a CSV file with a row for each node.

    The header names the variables. Other columns that hold no number are notes.
    """
    named = max(place + 1 for place, name in enumerate(header) if name)
    for line, row in enumerate(body):
        if any(map(_NUMBER.fullmatch, row[named:])):
            remedy = (
                "Name every column, and put semicolons between numbers that have decimal commas."
            )
            raise ProblemError(
                "", f"Row {line + 1} of the numbers is longer than the header. {remedy}"
            )
    wanted = [*map(str.lower, variables)]
    rest = [
        place
        for place, name in enumerate(header)
        if name not in (*wanted, "", "index")
        and any(_NUMBER.fullmatch(row[place]) for row in body if place < len(row))
    ]
    if not rest:
        raise ProblemError(
            "",
            f"No column beside {', '.join(variables)} holds numbers. "
            "Add the score's values in one.",
        )
    if len(rest) > 1:
        raise ProblemError(
            "", f"The table has the columns {quoted(header)}. Give the variables and one more."
        )
    places = [*map(header.index, wanted), *rest]
    kept = [[row[place] if place < len(row) else "" for place in places] for row in body]
    return _from_points(_numbers(kept, len(variables)), variables)


def _from_csv(text: str, variables: tuple[str, ...], window: Window | None) -> Table:
    rows = _cells(text)
    wanted = [*map(str.lower, variables)]
    first = next((place for place, row in enumerate(rows) if _is_data(row)), len(rows))
    headers = [
        place for place, row in enumerate(rows[:first]) if set(wanted) <= {*map(str.lower, row)}
    ]
    if headers:  # a row of units may follow it, but one with digits is data, however faulty
        after = range(headers[-1] + 1, first)
        first = next((place for place in after if re.search(r"\d", "".join(rows[place]))), first)
    body = [row for row in rows[first:] if not _COMMENT.match(row[0])]
    while body and not any(map(_NUMBER.fullmatch, body[-1])):
        body.pop()
    if not body:
        raise ProblemError(
            "", "The file holds no rows of numbers. Save the table as CSV, .npy or .npz."
        )
    if headers:
        return _from_columns([*map(str.lower, rows[headers[-1]])], body, variables)
    corner = body[0][0].lower()
    has_axes = (
        len(variables) == 2
        and not _NUMBER.fullmatch(corner)
        and corner != "nan"
        and _width(body) > 2
    )
    numbers = _numbers(body, len(variables), has_axes)
    if has_axes:
        axes, values = [numbers[1:, 0], numbers[0, 1:]], numbers[1:, 1:]
        turned = re.split(r"\s*[\\/]\s*", corner) == wanted[::-1]
        return (
            _on_axes(values.T, axes[::-1], variables)
            if turned
            else _on_axes(values, axes, variables)
        )
    return (
        _from_points(numbers, variables)
        if numbers.shape[1] == len(variables) + 1
        else on_window(numbers, window)
    )
