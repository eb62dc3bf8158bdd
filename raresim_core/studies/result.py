"""What a number of independent runs tell."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..problem import Problem
from ..problem.wording import readable, scientific
from . import cautions
from .failures import Failure

LN10 = math.log(10)
SMALLEST_LOG = math.log(np.finfo(float).tiny)


@dataclass(frozen=True, eq=False)
class Result:
    """`rows` has a row for each run done, in the order of their indices. `runs` were asked for.

    If one run fails, there is no estimate: leaving that run out would bias the mean.
    """

    problem: Problem
    seed: int
    runs: int
    rows: np.ndarray = field(repr=False)
    seconds: float
    failure: Failure | None = None

    @property
    def status(self) -> str:
        """ok, unfinished or diverged."""
        return "ok" if self.failure is None else self.failure.status

    @property
    def steps(self) -> int:
        return int(self.rows["steps"].sum())

    @property
    def extinct_runs(self) -> int:
        return int(self.rows["extinct"].sum())

    @property
    def log_estimates(self) -> np.ndarray:
        """ln p̂ of each run; −∞ for 0."""
        return self.rows["log_estimate"]

    @cached_property
    def log_estimate(self) -> float | None:
        """ln of the runs' mean, or None if there is no estimate."""
        if self.failure is not None or not len(self.rows):
            return None
        top = float(self.log_estimates.max())
        return top if top == -math.inf else top + math.log(np.exp(self.log_estimates - top).mean())

    @cached_property
    def ratios(self) -> np.ndarray:
        """Each run's estimate over the mean. It is empty if the mean is not above 0."""
        if self.log_estimate is None or self.log_estimate == -math.inf:
            return np.empty(0)
        return np.exp(self.log_estimates - self.log_estimate)

    @property
    def estimate(self) -> float | None:
        return None if self.log_estimate is None else math.exp(self.log_estimate)

    @property
    def log10_estimate(self) -> float | None:
        """Right even where `estimate` underflows. None for 0."""
        return self.log_estimate / LN10 if self.log_estimate is not None and len(self.ratios) else None

    @cached_property
    def relative_error(self) -> float | None:
        """The standard error over the estimate: from the runs' spread, or from one run's genealogy."""
        if len(self.ratios) > 1:
            return float(self.ratios.std(ddof=1) / math.sqrt(len(self.ratios)))
        if len(self.ratios) and self.problem.starts_in_target:
            return 0.0
        if len(self.ratios) and self.rows[0]["ancestors"] > 1 and self.rows[0]["relative_variance"] > 1e-12:
            return math.sqrt(self.rows[0]["relative_variance"])
        return None

    @property
    def standard_error(self) -> float | None:
        if self.relative_error is None or self.log_estimate is None or self.log_estimate < SMALLEST_LOG:
            return None
        return self.relative_error * math.exp(self.log_estimate)

    @cached_property
    def log10_interval(self) -> tuple[float, float] | None:
        """A 95% interval. It is symmetric in the logarithm, since the estimates lean to the right."""
        if self.relative_error is None or self.log10_estimate is None:
            return None
        quantile = special.stdtrit(len(self.rows) - 1 or max(self.rows[0]["ancestors"] - 1, 1), 0.975)
        reach = float(quantile) * self.relative_error / LN10
        return self.log10_estimate - reach, min(self.log10_estimate + reach, max(self.log10_estimate, 0.0))

    @property
    def interval(self) -> tuple[float, float] | None:
        ends = self.log10_interval
        return None if ends is None else (10 ** ends[0], 10 ** ends[1])

    @cached_property
    def warnings(self) -> list[str]:
        return [self.failure.message] if self.failure else cautions.warnings(self)

    def describe(self) -> str:
        """The estimate and its error, as people read them."""
        if self.log_estimate is None:
            return "no estimate"
        value = scientific(self.log_estimate / LN10)
        return value if self.relative_error is None else f"{value} ± {readable(100 * self.relative_error, 2)}%"

    def to_dict(self) -> dict[str, Any]:
        """What `raresim run --json` prints."""
        names = (
            *("status", "estimate", "log10_estimate", "standard_error", "relative_error", "interval"),
            *("runs", "extinct_runs", "steps", "seconds", "seed", "warnings"),
        )
        return {name: getattr(self, name) for name in names}
