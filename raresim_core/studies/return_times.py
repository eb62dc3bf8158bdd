"""The chance of passing a level by several times, and the return time that its growth gives.

Once the process has forgotten its start, the chance p(t) of having passed a level grows as
1 − p(t) ∝ exp(−t/r), and r is the return time. Before that it grows more slowly, so r is read from
the second half of the horizon alone.
"""

import math

import numpy as np

from ..problem import Problem
from ..problem.caution import Caution

SHARES = np.array([0.5, 0.75, 1.0])  # of the horizon
UNSETTLED = 0.2  # a change of the rate between the last two quarters that is worth a caution
SURE = 3.5  # standard errors
SURVIVING = 1e-9  # the least 1 − p that a rate can be read from


def passage_times(problem: Problem) -> np.ndarray:
    if problem.horizon_steps:
        return np.floor(SHARES * problem.horizon_steps) * problem.dt
    return SHARES * (problem.event.horizon or 0)


class Passages:
    """Sums over runs of p̂[time, threshold] and its products. Each threshold has its own scale."""

    def __init__(self, times: int, thresholds: int) -> None:
        self.runs = 0
        self._log_scale = np.full(thresholds, -1e300)
        self._sums = np.zeros((times, thresholds))
        self._products = np.zeros((times, times, thresholds))

    def add(self, logs: np.ndarray) -> None:
        log_scale = np.maximum(self._log_scale, logs[-1])
        shrink = np.exp(self._log_scale - log_scale)
        found = np.exp(logs - log_scale)
        self._sums = self._sums * shrink + found
        self._products = self._products * shrink**2 + found * found[:, None]
        self.runs, self._log_scale = self.runs + 1, log_scale

    def _error(self, factors: np.ndarray) -> np.ndarray:
        """The standard error of the mean of Σ factors[time] · p̂[time], in each one's scale."""
        square = np.einsum("sl,stl,tl->l", factors, self._products, factors) / self.runs
        mean = (factors * self._sums).sum(axis=0) / self.runs
        return np.sqrt((square - mean**2).clip(0) / (self.runs - 1))

    @property
    def log_probabilities(self) -> np.ndarray:
        """By the horizon."""
        with np.errstate(divide="ignore"):
            return np.log(self._sums[-1] / self.runs) + self._log_scale

    @property
    def relative_errors(self) -> np.ndarray:
        last = np.zeros(self._sums.shape)
        last[-1] = 1
        with np.errstate(all="ignore"):
            return self._error(last) / (self._sums[-1] / self.runs)

    def _hazard_sum(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Σ weights[time] · −ln(1 − p[time]), and its standard error."""
        scale = np.exp(self._log_scale)
        chances = self._sums / self.runs * scale
        chances = np.where(chances[-1] < 1 - SURVIVING, chances, np.nan)
        slopes = weights[:, None] / (1 - chances)
        return weights @ -np.log1p(-chances), self._error(slopes) * scale

    def return_times(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The return times, and their relative errors.

        They are NaN where no path, or every path, passes in the second half of the horizon.
        """
        with np.errstate(all="ignore"):
            rates, errors = self._hazard_sum(np.array([-1, 0, 1]) / (times[-1] - times[0]))
            rates = np.where(rates > 1e-300, rates, np.nan)
            return 1 / rates, errors / rates

    def unsettled(self, times: np.ndarray, thresholds: np.ndarray) -> list[Caution]:
        with np.errstate(all="ignore"):
            third, last = np.array([[-1, 1, 0], [0, -1, 1]]) / np.diff(times)[:, None]
            change, error = self._hazard_sum(last - third)
            shares = np.abs(change) * self.return_times(times)[0]
            drifting = np.flatnonzero((np.abs(change) > SURE * error) & (shares > UNSETTLED))
        if not len(drifting) or not math.isfinite(shares[drifting[-1]]):
            return []
        highest = drifting[-1]
        sentence = (
            "The process has not forgotten its start by half the horizon: the rate of passing "
            f"level {thresholds[highest]:.3g} still changes by {shares[highest]:.0%} from the "
            "third quarter to the last. The return times are off, unless the horizon is made "
            "longer."
        )
        return [Caution("unsettled", sentence)]
