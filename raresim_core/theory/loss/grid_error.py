"""How far a Loss curve may be from the truth, told from a second grid that is half as fine."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .level_choice import with_stalls
from .sections import ScoreOnGrid, Section, just_above

JUMP = 0.03  # of U(x0, B): two grids that differ by more may be on either side of a jump


def grid_error(
    fine: ScoreOnGrid,
    coarse: ScoreOnGrid,
    sections: list[Section],
    coarse_sections: list[Section],
    stalls: list[float],
) -> float:
    """The largest of the signs of error. Both lists of sections are at the same levels."""
    cost = fine.costs.cost
    levels = np.array([section.level for section in sections])
    fine_loss = np.array([section.loss for section in sections])
    coarse_loss = np.array([section.loss for section in coarse_sections])
    # Each grid finds a peak of the score at its own height, so they are not compared there.
    comparable = ~np.isin(levels, with_stalls(np.empty(0), stalls))
    errors = [
        _distance(fine_loss, np.where(comparable, coarse_loss, fine_loss), cost),
        abs(cost - coarse.costs.cost),
        max(abs(section.through - cost) for section in sections),
    ]
    if levels[0] <= fine.first_level and comparable[:3].all():
        errors.append(_error_at_source(levels, fine_loss, coarse_loss))
    return float(max(errors))


def _distance(fine: np.ndarray, coarse: np.ndarray, cost: float) -> float:
    """Two grids may put a jump of Loss on either side of a level. That is no error in height."""
    gaps = np.abs(fine - coarse)
    neighbours = sliding_window_view(np.pad(coarse, 3, mode="edge"), 7)
    to_nearest = np.abs(neighbours - fine[:, None]).min(axis=1)
    return float(np.where(gaps > JUMP * cost, to_nearest, gaps).max())


def _error_at_source(levels: np.ndarray, fine: np.ndarray, coarse: np.ndarray) -> float:
    """The error at the level through x0, where comparing grids is not enough.

    Two grids show an error only where the finer resolves more. U(x0, ·) is a cone with its tip at
    x0, and a cone looks the same on every grid, so both may err alike at the level through the tip.
    Loss there is a limit from above, so it is held to the line through the next two levels, and
    the error of the nearer of those is added.

    This is no rule for all levels. The others pass x0 at a distance that a finer grid does resolve,
    and Loss, being made of minima, has true corners and jumps that a line would count as errors.
    """
    if len(levels) < 3 or levels[2] <= just_above(just_above(levels[1])):
        return 0.0
    limit = fine[1] - (fine[2] - fine[1]) * (levels[1] - levels[0]) / (levels[2] - levels[1])
    return float(abs(fine[0] - limit) + abs(fine[1] - coarse[1]))
