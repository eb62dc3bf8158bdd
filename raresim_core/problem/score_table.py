"""A function given by its values on an even grid."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import values as readers
from .errors import ProblemError
from .formula import Node
from .formula.tree import carrying

MAX_VALUES = 300_000
MAX_AXES = 4


class Table:
    """A function given by its values on an even grid.

    `values[i, j, …]` is the value at node i of the first axis, j of the second, …

    `window` has the first and last node of each axis. Between nodes the function is multilinear,
    and outside the window it keeps the value at the nearest point of it.
    """

    def __init__(self, values: ArrayLike, window: ArrayLike) -> None:
        self.values, self.window = (
            np.array(values, float, order="C"),
            np.array(window, float).reshape(-1, 2),
        )
        self.values.flags.writeable = False

    @property
    def axes(self) -> list[np.ndarray]:
        return [
            np.linspace(low, high, count)
            for (low, high), count in zip(self.window, self.values.shape, strict=True)
        ]

    @property
    def spacing(self) -> np.ndarray:
        return np.ptp(self.window, axis=1) / (np.array(self.values.shape) - 1)

    def of(self, coordinates: Sequence[Node]) -> Node:
        return carrying("table", self, coordinates)

    def __call__(self, _: int, *coordinates: ArrayLike) -> np.ndarray:
        from scipy import ndimage  # slow to import, and most problems have no table

        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        places = np.clip(
            (points - self.window[:, 0]) / self.spacing, 0, np.array(self.values.shape) - 1
        )
        rows = np.nan_to_num(places).reshape(-1, len(coordinates)).T
        return ndimage.map_coordinates(self.values, rows, order=1, mode="nearest").reshape(
            points.shape[:-1]
        )

    @cached_property
    def _digest(self) -> bytes:
        return hashlib.sha256(
            repr((self.values.shape, self.window.tolist())).encode() + self.values.tobytes()
        ).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def to_dict(self) -> dict[str, Any]:
        """The table as a problem file holds it.

        The values are text, a row a line, which TOML reads a hundred times as fast as a list.
        """
        rows = self.values.reshape(-1, self.values.shape[-1]).tolist()
        text = "".join(" ".join(map(repr, row)) + "\n" for row in rows)
        return {"window": self.window.tolist(), "shape": list(self.values.shape), "values": text}


def table_from_dict(given: object) -> Table:
    if isinstance(given, Table):
        return given
    if not isinstance(given, Mapping) or not {"window", "values"} <= set(given) <= {
        "window",
        "shape",
        "values",
    }:
        raise ProblemError(
            "", "Give it the keys window and values, and shape unless the values are nested lists."
        )
    try:
        found = np.array(
            given["values"].split() if isinstance(given["values"], str) else given["values"], float
        )
        found = found.reshape(
            readers.listed(given.get("shape", found.shape), readers.whole(1, MAX_VALUES))
        )
    except (ValueError, TypeError) as error:
        raise ProblemError(
            "", f"The values are not numbers that fill the shape ({error}). Correct them."
        ) from None
    return Table(found, readers.intervals(given["window"]))


def require_size(count: int) -> None:
    if count > MAX_VALUES:
        raise ProblemError(
            "", f"The table has {count:,} values. Thin it to at most {MAX_VALUES:,}."
        )


def check_table(table: Table, variables: tuple[str, ...], window: readers.Window | None) -> Table:
    shape = table.values.shape
    if not len(shape) == len(table.window) == len(variables) <= MAX_AXES or min(shape) < 2:
        wanted = (
            f"an axis of at least 2 nodes for each of {', '.join(variables)} (at most "
            f"{MAX_AXES} variables)"
        )
        raise ProblemError("", f"The table has the shape {shape}. Give it {wanted}.")
    require_size(table.values.size)
    if len(missing := np.argwhere(~np.isfinite(table.values))):
        raise missing_value(
            variables, [axis[at] for axis, at in zip(table.axes, missing[0], strict=True)]
        )
    for variable, (low, high), (first, last) in zip(
        variables, window or (), table.window, strict=False
    ):
        if max(first - low, high - last) > 1e-6 * (high - low):
            message = (
                f"The table covers {variable} from {first:g} to {last:g}, "
                f"but the window from {low:g} to {high:g}."
            )
            raise ProblemError("", f"{message} Extend the table, or narrow the window.")
    return table


def missing_value(variables: Sequence[str], point: Sequence[float]) -> ProblemError:
    where = ", ".join(
        f"{variable} = {value:.6g}" for variable, value in zip(variables, point, strict=True)
    )
    return ProblemError(
        "", f"The table has no finite value at ({where}). Fill in every node of the grid."
    )
