"""Minimise a function of a few parameters without its slopes, since sup Loss has corners.

Try a step each way along each axis, and keep any that helps. When none does, halve the steps.
"""

from collections.abc import Callable

import numpy as np

HALVINGS, MOST_TRIALS = 6, 160

Cost = Callable[[np.ndarray], float]


def compass_search(cost: Cost, start: np.ndarray, steps: np.ndarray, gain: float) -> np.ndarray:
    """The best point found, in round numbers. A fall in the cost of less than `gain` is none."""
    best, least, trials = start, cost(start), 0
    for _ in range(HALVINGS):
        moved = True
        while moved and trials < MOST_TRIALS:
            moved = False
            for step in np.vstack([np.diag(steps), -np.diag(steps)]):
                trials += 1
                while trials < MOST_TRIALS and (found := cost(best + step)) < least - gain:
                    best, least, moved = best + step, found, True
                    step = 2 * step
                    trials += 1
        steps = steps / 2
    return _rounded(cost, best, least + gain)


def _rounded(cost: Cost, point: np.ndarray, ceiling: float) -> np.ndarray:
    """The point, with each parameter as round as it can be while the cost stays this low."""
    for place, value in enumerate(point):
        for rounded in (0.0, *(float(f"{value:.{digits}g}") for digits in (1, 2, 3))):
            trial = point.astype(float)
            trial[place] = rounded
            if cost(trial) <= ceiling:
                point = trial
                break
    return point
