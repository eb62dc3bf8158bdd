"""Which bin a score lies in. An even grid over the edges says where to begin looking."""

import math
from typing import NamedTuple

import numpy as np

from ....engine.kernels import kernel_part

CELLS_AN_EDGE = 64


class Edges(NamedTuple):
    tops: np.ndarray  # [bin]: its upper edge. The last is NaN, which no score reaches.
    low: float
    scale: float  # cells in a unit of the score
    lowest_bins: np.ndarray  # [cell]: no score in it lies in a lower bin


def make_edges(edges: np.ndarray) -> Edges:
    cells, low, span = CELLS_AN_EDGE * len(edges) + 1, 0.0, 0.0
    if len(edges):
        low, span = float(edges[0]), float(np.ptp(edges))
    scale = (cells - 1) / span if span > 1e-290 else 0.0
    lowest_bins = np.searchsorted(np.floor((edges - low) * scale), np.arange(cells))
    return Edges(np.append(edges, math.nan), low, scale, lowest_bins.astype(np.int32))


@kernel_part
def bin_of(edges: Edges, score: float) -> int:
    """A score that equals an edge lies in the bin above it."""
    place = (score - edges.low) * edges.scale
    found = edges.lowest_bins[int(min(place, len(edges.lowest_bins) - 1) if place > 0 else 0)]
    while score >= edges.tops[found]:
        found += 1
    return found
