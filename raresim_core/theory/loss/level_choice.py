"""Which levels to look at."""

import numpy as np

from .sections import ScoreOnGrid, just_above

MOST_STALLS = 12


def last_level(score: ScoreOnGrid) -> float:
    """From here on U(x0, S_l) is U(x0, B), so Loss is 0, and the instanton has reached B."""
    levels, prices = score.staircase()
    rising = np.flatnonzero(prices < score.costs.cost * (1 - 1e-3))
    top = levels[min(rising[-1] + 1, len(levels) - 1)] if len(rising) else levels[0]
    if score.instanton_peak < 1e99:
        top = max(top, score.instanton_peak)
    return (
        float(top + 0.03 * (top - levels[0])) if top > levels[0] else float(top + (abs(top) or 1))
    )


def spread_levels(score: ScoreOnGrid, count: int) -> np.ndarray:
    """Halfway between even steps of l and even steps of U(x0, S_l), so that no scale of ξ hides a feature."""
    levels, prices = score.staircase()
    first, last = levels[0], last_level(score)
    prices, levels = (
        np.append(prices[levels < last], prices[-1]),
        np.append(levels[levels < last], last),
    )
    progress = (levels - first) / (last - first) + prices / (prices[-1] or 1)
    return np.unique(np.interp(np.linspace(0, progress[-1], count), progress, levels))


def stalls(score: ScoreOnGrid) -> list[float]:
    """Levels at which U(x0, S_l) jumps: the score is flat there, or has a peak that paths must get past."""
    levels, prices = score.staircase()
    jumps = np.diff(prices, append=score.costs.cost)
    # From node to node U moves by about a cell's worth, which is no jump.
    with np.errstate(invalid="ignore"):
        cheap = np.where(score.costs.from_start <= score.costs.cost, score.costs.from_start, np.nan)
        cell = max(
            np.nan_to_num(np.abs(np.diff(cheap, axis=axis))).max() for axis in range(cheap.ndim)
        )
    largest = np.argsort(-jumps)[:MOST_STALLS]
    return sorted(
        float(levels[at]) for at in largest if jumps[at] > max(2 * cell, 0.01 * score.costs.cost)
    )


def with_stalls(levels: np.ndarray, stalled: list[float]) -> np.ndarray:
    return np.unique([*levels, *stalled, *map(just_above, stalled)])


def even_steps(score: ScoreOnGrid, count: int) -> np.ndarray:
    """Up to `count` levels that cut U(x0, B) into equal stages, the last of which is entering B."""
    levels, prices = score.staircase()
    # Each price holds up to the highest level that has it.
    tops = np.append(np.diff(prices) > 0, True)
    wanted = score.costs.cost * np.arange(1, count + 1) / (count + 1)
    placed = np.unique(np.interp(wanted, prices[tops], levels[tops]))
    return placed[placed > score.first_level]
