"""Which levels to look at."""

import numpy as np

from .sections import ScoreOnGrid, Section, just_above

MOST_STALLS = 12


def last_level(score: ScoreOnGrid) -> float:
    """From here on U(x0, S_l) is U(x0, B), so Loss is 0, and the instanton has reached B."""
    levels, costs = score.staircase()
    rising = np.flatnonzero(costs < score.costs.cost * (1 - 1e-3))
    top = levels[min(rising[-1] + 1, len(levels) - 1)] if len(rising) else levels[0]
    if score.instanton_peak < 1e99:
        top = max(top, score.instanton_peak)
    margin = 0.03 * (top - levels[0]) if top > levels[0] else abs(top) or 1
    return float(top + margin)


def spread_levels(score: ScoreOnGrid, count: int) -> np.ndarray:
    """Halfway between even steps of l and of U(x0, S_l), so that no scale of ξ hides a feature."""
    levels, costs = score.staircase()
    first, last = levels[0], last_level(score)
    costs = np.append(costs[levels < last], costs[-1])
    levels = np.append(levels[levels < last], last)
    progress = (levels - first) / (last - first) + costs / (costs[-1] or 1)
    return np.unique(np.interp(np.linspace(0, progress[-1], count), progress, levels))


def levels_to_add(sections: list[Section]) -> list[float]:
    """Midpoints beside the highest Loss, and where the curve bends most."""
    levels, curve = np.array([(section.level, section.loss) for section in sections]).T
    negligible = 2e-3 * sections[0].through
    if len(levels) < 3 or curve.max() < negligible:
        return []
    shares = (levels[1:-1] - levels[:-2]) / (levels[2:] - levels[:-2])
    bends = np.abs(curve[1:-1] - curve[:-2] - shares * (curve[2:] - curve[:-2]))
    sharpest = [at + 1 for at in np.argsort(-bends)[:2] if bends[at] > negligible]
    gaps = {gap for at in (int(curve.argmax()), *sharpest) for gap in (at - 1, at)}
    return [
        (levels[gap] + levels[gap + 1]) / 2
        for gap in gaps
        if 0 <= gap < len(levels) - 1 and levels[gap + 1] > just_above(just_above(levels[gap]))
    ]


def stalls(score: ScoreOnGrid) -> list[float]:
    """Levels at which U(x0, S_l) jumps: the score is flat, or has a peak that paths must pass."""
    levels, costs = score.staircase()
    jumps = np.diff(costs, append=score.costs.cost)
    # From node to node U moves by about a cell's worth, which is no jump.
    with np.errstate(invalid="ignore"):
        cheap = np.where(score.costs.from_start <= score.costs.cost, score.costs.from_start, np.nan)
        cell = max(
            np.nan_to_num(np.abs(np.diff(cheap, axis=axis))).max() for axis in range(cheap.ndim)
        )
    largest = np.argsort(-jumps)[:MOST_STALLS]
    least_jump = max(2 * cell, 0.01 * score.costs.cost)
    return sorted(float(levels[at]) for at in largest if jumps[at] > least_jump)


def with_stalls(levels: np.ndarray, stalled: list[float]) -> np.ndarray:
    return np.unique([*levels, *stalled, *map(just_above, stalled)])


def even_steps(score: ScoreOnGrid, count: int) -> np.ndarray:
    """Up to `count` levels that cut U(x0, B) into equal stages, the last of which is entering B."""
    levels, costs = score.staircase()
    # Each cost holds up to the highest level that has it.
    tops = np.append(np.diff(costs) > 0, True)
    wanted = score.costs.cost * np.arange(1, count + 1) / (count + 1)
    placed = np.unique(np.interp(wanted, costs[tops], levels[tops]))
    return placed[placed > score.first_level]
