"""What a number of independent runs tell."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ..methods import algorithms_for
from ..methods.equilibrium.machinery import mixing
from ..methods.outcome import Failure
from ..problem import Problem
from ..problem.caution import Caution, codes, sentences
from ..problem.problem import notes_on
from ..problem.wording import readable, scientific, strict
from ..theory.equilibrium.gibbs import exact_average
from .cautions import checks, skew
from .extrapolation import Limit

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
    until_error: float | None = None
    _predictor: Callable[[Problem], float | None] | None = field(default=None, repr=False)
    _notes: tuple[Caution, ...] = field(default=(), repr=False)  # on how the runs came about
    limit: Limit | None = None  # as dt → 0, if that was asked for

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
        """ln |p̂| of each run; −∞ for 0."""
        return self.rows["log_estimate"]

    @property
    def method_keys(self) -> tuple[str, ...]:
        problem = self.problem
        return algorithms_for(problem.event.kind, problem.model.dynamics)[
            problem.method.algorithm
        ].keys

    @cached_property
    def _mean(self) -> tuple[float | None, float, np.ndarray]:
        if self.failure is not None or not len(self.rows):
            return None, 1.0, np.empty(0)
        top = float(self.log_estimates.max())
        scaled = np.exp(self.log_estimates - max(top, -1e308)) * (1 - 2 * self.rows["negative"])
        mean = float(scaled.mean())
        return (
            (top + math.log(abs(mean)), math.copysign(1, mean), scaled / mean)
            if mean
            else (-math.inf, 1.0, np.empty(0))
        )

    @property
    def log_estimate(self) -> float | None:
        """ln of the size of the runs' mean, or None if there is no estimate."""
        return self._mean[0]

    @property
    def sign(self) -> float:
        """Only the mean of a formula can be negative."""
        return self._mean[1]

    @property
    def ratios(self) -> np.ndarray:
        """Each run's estimate over the mean. It is empty if the mean is 0."""
        return self._mean[2]

    @property
    def estimate(self) -> float | None:
        return (
            None if self.log_estimate is None else self.sign * math.exp(min(self.log_estimate, 709))
        )

    @property
    def log10_estimate(self) -> float | None:
        """Right even where `estimate` underflows. None unless it is above 0."""
        return (
            self.log_estimate / LN10
            if self.log_estimate is not None and len(self.ratios) and self.sign > 0
            else None
        )

    @cached_property
    def spread_error(self) -> float | None:
        """From the runs' spread, or from one run's genealogy or batches, whether or not that can be trusted."""
        if (runs := len(self.ratios)) > 1:
            # A few runs may agree by luck, so what each tells of its own variance is a floor.
            own = (
                np.nan_to_num(self.rows["relative_variance"]) @ self.ratios**2 / runs
                if runs < skew.FEW_RUNS
                else 0
            )
            return math.sqrt(max(self.ratios.var(ddof=1), own) / runs)
        if len(self.ratios) and self.problem.starts_in_target:
            return 0.0
        if (
            len(self.ratios)
            and self.rows[0]["ancestors"] > 1
            and self.rows[0]["relative_variance"] > 1e-12
        ):
            return math.sqrt(self.rows[0]["relative_variance"])
        return None

    @cached_property
    def unmixed(self) -> str:
        return mixing.unmixed(self)

    @cached_property
    def skewed(self) -> bool:
        """Whether a few runs carry the mean, which makes apparent bias likely."""
        signed = self.problem.event.kind == "stationary" and bool(self.problem.event.mean_of)
        return not signed and skew.is_skewed(
            self.ratios, self.problem.method.algorithm in ("ams", "fms")
        )

    @cached_property
    def predicted(self) -> float | None:
        """`relative_variance` by `predict`. None where there is no theory, or the grid cannot tell."""
        return self._predictor(self.problem) if self._predictor else None

    @property
    def doubted(self) -> bool:
        """Whether apparent bias is likely: the runs are skewed, or vary far less than predicted."""
        if self.skewed or len(self.ratios) < skew.FEW_RUNS:
            return self.skewed
        return (self.predicted or 0) > 3 * (self.relative_variance or math.inf)

    @property
    def relative_error(self) -> float | None:
        """The standard error over the estimate's size. None where it cannot be told."""
        return None if self.unmixed else self.spread_error

    @property
    def standard_error(self) -> float | None:
        if (
            self.relative_error is None
            or self.log_estimate is None
            or self.log_estimate < SMALLEST_LOG
        ):
            return None
        return self.relative_error * abs(self.estimate or 0)

    @property
    def _reach(self) -> float:
        freedom = len(self.rows) - 1 or max(self.rows[0]["ancestors"] - 1, 1)
        return float(special.stdtrit(freedom, 0.975)) * (self.relative_error or 0)

    @cached_property
    def log10_interval(self) -> tuple[float, float] | None:
        """A 95% interval. It is symmetric in the logarithm, since the estimates lean to the right."""
        if self.relative_error is None or self.log10_estimate is None or self.problem.event.mean_of:
            return None
        most = math.inf if self.problem.event.risk else max(self.log10_estimate, 0.0)
        return self.log10_estimate - self._reach / LN10, min(
            self.log10_estimate + self._reach / LN10, most
        )

    @property
    def interval(self) -> tuple[float, float] | None:
        if (ends := self.log10_interval) is not None:
            return 10 ** min(ends[0], 308), 10 ** min(ends[1], 308)
        if self.relative_error is None or self.estimate is None:
            return None
        return self.estimate - self._reach * abs(self.estimate), self.estimate + self._reach * abs(
            self.estimate
        )

    @cached_property
    def relative_variance(self) -> float | None:
        """N·Var p̂ / p², where N is 1 for an algorithm without replicas. For AMS it is at best −ln p."""
        paths = self.problem.method.replicas if "replicas" in self.method_keys else 1
        return paths * float(self.ratios.var(ddof=1)) if len(self.ratios) > 1 else None

    @property
    def work(self) -> float | None:
        """The steps that a relative error of 10% takes."""
        return (
            self.steps * (self.relative_error / 0.1) ** 2
            if self.relative_error and len(self.rows) > 1
            else None
        )

    @property
    def work_error(self) -> float:
        """The standard error of the logarithm of `work`, or of `relative_variance`."""
        gaps = self.ratios - 1
        influence = gaps**2 / (gaps**2).mean() - 2 * gaps
        return float(max(influence.std(), math.sqrt(2)) / math.sqrt(len(gaps)))

    @cached_property
    def measures(self) -> dict[str, float]:
        """What only some algorithms report."""
        found, rows, problem = {}, self.rows, self.problem
        if (exact := exact_average(problem)) is not None:
            found["exact"] = exact.value
        if "burn_in" in self.method_keys:
            found["burn_in_time"] = problem.method.burn_in * (problem.event.horizon or 0)
        if not self.log_estimate or not len(self.ratios):
            return found
        if "score_scale" in self.method_keys:
            second_moment = 2 * self.log_estimate + math.log(np.square(self.ratios).mean())
            found |= {
                "decay_rate": second_moment / self.log_estimate,
                "steps_a_run": self.steps / len(rows),
            }
            found |= {
                "largest_population": int(rows["population"].max()),
                "mean_population": rows["population"].mean(),
            }
        if problem.score_name == "vanilla" and problem.method.algorithm == "ams":
            touched = special.logsumexp(rows["log_weight"][~rows["extinct"]]) - math.log(len(rows))
            found["ending_share"] = math.exp(self.log_estimate - touched)
        return found

    @cached_property
    def _reasons(self) -> list[Caution]:
        return [*checks.reasons(self), *self._notes, *notes_on(self.problem)]

    @property
    def warnings(self) -> list[str]:
        return sentences(self._reasons)

    @property
    def cautions(self) -> list[str]:
        """A stable code for each of `warnings`."""
        return codes(self._reasons)

    def describe(self) -> str:
        """The estimate and its error, as people read them."""
        if self.log_estimate is None:
            return "no estimate"
        value = "−" * (self.sign < 0) + scientific(self.log_estimate / LN10)
        return (
            value
            if self.relative_error is None
            else f"{value} ± {readable(100 * self.relative_error, 2)}%"
        )

    def to_dict(self) -> dict[str, Any]:
        """What `raresim run --json` prints."""
        names = (
            *(
                "status",
                "estimate",
                "log10_estimate",
                "standard_error",
                "relative_error",
                "interval",
            ),
            *(
                "relative_variance",
                "work",
                "skewed",
                "doubted",
                "runs",
                "extinct_runs",
                "steps",
                "seconds",
                "seed",
            ),
            *("warnings", "cautions"),
        )
        limit = {} if self.limit is None else {"limit": self.limit.to_dict()}
        return strict({name: getattr(self, name) for name in names} | self.measures | limit)
