"""The axes of a grid that close into rings.

On such an axis the last node is the first again. It is there for interpolation and for pictures,
and no path uses it. A *period* is the number of cells once round, or 0 if the axis does not close.
"""

import numpy as np

from ...engine.kernels import kernel_part
from ...problem import Problem
from ...problem.boundaries import ranges


def periods_of(problem: Problem, shape: tuple[int, ...]) -> np.ndarray:
    periods = np.zeros(len(shape), np.int64)
    for axis, bounds in enumerate(ranges(problem.model)):
        periods[axis] = shape[axis] - 1 if bounds.wraps else 0
    return periods


def shortest(moves: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Differences between places, the short way round."""
    return moves - periods * np.round(moves / np.maximum(periods, 1))


def on_grid(places: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Places, with those that lie past either end of a ring brought round."""
    is_past = (periods > 0) & ((places < 0) | (places > periods))
    return np.where(is_past, places % np.maximum(periods, 1), places)


def repeats(places: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Which nodes are the first of a ring again."""
    return ((periods > 0) & (places == periods)).any(axis=-1)


def with_halo(image: np.ndarray, periods: np.ndarray, cells: int) -> np.ndarray:
    """The image with so many more nodes at each end of every ring, which repeat the other end."""
    for axis in np.flatnonzero(periods):
        nodes = np.arange(-cells, periods[axis] + cells + 1)
        image = image.take(nodes % periods[axis], axis)
    return image


@kernel_part
def short_way(move: float, period: int) -> float:
    return move - period * np.rint(move / period) if period else move


@kernel_part
def brought_round(place: float, period: int) -> float:
    return place % period if period and not 0 <= place <= period else place


@kernel_part
def index_round(index: int, period: int) -> int:
    return index % period if period else index
