"""What a number of independent runs tell. The sums are in `errors`, the doubts in `cautions`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..methods import Algorithm, algorithm_of
from ..methods.outcome import LN10, Failure, Outcome, Trust
from ..methods.rates.times import TransitionTimes, times_of
from ..methods.stepper_trial import StepperTrial, trial_of
from ..problem import Problem
from ..problem.errors import Caution, codes, sentences, with_warnings
from ..problem.problem import notes_on
from ..problem.wording import readable, scientific, strict
from . import errors
from .cautions import is_known_low, reasons
from .choice import Choice, fields_of
from .extrapolation import Limit

JSON_FIELDS = (
    "status",
    "estimate",
    "log10_estimate",
    "standard_error",
    "relative_error",
    "interval",
    "relative_variance",
    "work",
    "skewed",
    "doubted",
    "runs",
    "extinct_runs",
    "steps",
    "seconds",
    "seed",
    "warnings",
    "cautions",
)


@dataclass(frozen=True, eq=False)
class Result:
    """The estimate from a number of independent runs, with its error and the reasons to doubt it.

    If one run fails, there is no estimate: leaving that run out would bias the mean.

    Attributes:
        problem: The problem that was run.
        seed: With the problem, it makes the same runs again.
        runs: How many runs were asked for.
        rows: A structured array with a row for each run done, in the order of their indices.
        seconds: The time that the runs took.
        failure: The first run that gave no estimate, and why; or None.
        until_error: The relative error at which the runs were to stop, if one was given.
        limit: The estimate as dt → 0, if that was asked for.
        choice: For the scores `auto` and `learned`: what pilot runs chose, and what that gained.
            `problem` then has the score that was chosen.

    Examples:
        >>> result = rs.run(rs.load("double-well"), runs=50, seed=1)
        >>> result.status, len(result.log_estimates)
        ('ok', 50)
        >>> low, high = result.interval
        >>> low < result.estimate < high
        True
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
    limit: Limit | None = None
    choice: Choice | None = None
    _saved_trial: StepperTrial | None = field(default=None, repr=False)  # a file holds no stepper
    _doubts: tuple[Caution, ...] = field(default=(), repr=False)  # from its diagnosis

    @cached_property
    def _outcome(self) -> Outcome:
        return Outcome(self.problem, self.rows, self.failure)

    @cached_property
    def _algorithm(self) -> type[Algorithm]:
        return algorithm_of(self.problem)

    @property
    def _paths(self) -> int:
        return self._algorithm.paths_a_run(self.problem)

    @property
    def status(self) -> str:
        """ok, unfinished or diverged."""
        return "ok" if self.failure is None else self.failure.status

    @property
    def steps(self) -> int:
        """The steps of all the runs together."""
        return self._outcome.steps

    @property
    def pilot_steps(self) -> int:
        """The steps that went into choosing the score. They are not among `steps`."""
        return self.choice.pilot_steps if self.choice else 0

    @property
    def extinct_runs(self) -> int:
        """How many runs died out. Each gave 0, which stays in the mean."""
        return self._outcome.extinct_runs

    @property
    def log_estimates(self) -> np.ndarray:
        """ln |p̂| of each run; −∞ for 0."""
        return self.rows["log_estimate"]

    @property
    def method_keys(self) -> tuple[str, ...]:
        """The settings under [method] that the algorithm uses."""
        return self._algorithm.keys

    @property
    def log_estimate(self) -> float | None:
        """ln of the size of the runs' mean, or None if there is no estimate."""
        return self._outcome.mean.log

    @property
    def sign(self) -> float:
        """1 or −1. Only the mean of a formula can be negative."""
        return self._outcome.mean.sign

    @property
    def ratios(self) -> np.ndarray:
        """Each run's estimate over the mean. It is empty if the mean is 0."""
        return self._outcome.ratios

    @property
    def estimate(self) -> float | None:
        """The mean of the runs, or None if one failed. For a transition it is the rate."""
        return self._outcome.estimate

    @property
    def log10_estimate(self) -> float | None:
        """The logarithm, right even where `estimate` underflows. None unless that is above 0."""
        return self._outcome.log10_estimate

    @cached_property
    def spread_error(self) -> float | None:
        """The relative error as the runs tell it, whether or not that can be trusted."""
        return errors.spread_error(self._outcome)

    @cached_property
    def unmixed(self) -> str:
        """Why the runs have not settled, so that their spread gives no error bar; or nothing."""
        return self._algorithm.unmixed(self._outcome, self.spread_error)

    @cached_property
    def skewed(self) -> bool:
        """Whether a few runs carry the mean, which makes apparent bias likely."""
        return self._algorithm.law.is_skewed(self._outcome, self._paths)

    @cached_property
    def predicted(self) -> float | None:
        """`relative_variance` by `predict`, or in a large study by a learned committor; or None."""
        return self._predictor(self.problem) if self._predictor else None

    @property
    def doubted(self) -> bool:
        """Whether apparent bias is likely, or a stepper has a hidden memory or no noise."""
        return (
            bool(self._doubts or self._trial.remembered) or self._has_no_noise or self._seems_biased
        )

    @cached_property
    def _trial(self) -> StepperTrial:
        return self._saved_trial or trial_of(self.problem)

    @property
    def _has_no_noise(self) -> bool:
        return self._trial.has_no_noise(self.rows)

    @property
    def _seems_biased(self) -> bool:
        """The runs are skewed, or vary far less than predicted."""
        if self.skewed or is_known_low(self._outcome):
            return True
        return self._algorithm.law.hides_variance(
            self._outcome, self._paths, lambda: self.predicted
        )

    @property
    def relative_error(self) -> float | None:
        """The standard error over the estimate's size. None where it cannot be told."""
        return None if self.unmixed or self._has_no_noise else self.spread_error

    @property
    def standard_error(self) -> float | None:
        """The estimate's standard error. None if it cannot be told, or the estimate underflows."""
        return errors.standard_error(self._outcome, self.relative_error)

    @cached_property
    def log10_interval(self) -> tuple[float, float] | None:
        """A 95% interval for `log10_estimate`. None for a mean that may be negative."""
        return errors.log10_interval(self._outcome, self.relative_error)

    @property
    def interval(self) -> tuple[float, float] | None:
        """A 95% interval for the estimate. None where the error cannot be told."""
        return errors.interval(self._outcome, self.relative_error)

    @cached_property
    def _times(self) -> TransitionTimes | None:
        return times_of(self._outcome, self.interval, self.unmixed)

    @property
    def mean_time(self) -> float | None:
        """For a transition, the mean time from arriving in A to reaching B: 1 over the rate."""
        return self._times.mean_time if self._times else None

    @property
    def mean_time_interval(self) -> tuple[float, float] | None:
        """A 95% interval for `mean_time`."""
        return self._times.mean_time_interval if self._times else None

    @property
    def duration(self) -> float | None:
        """For a transition, the mean time that the crossing takes: from last leaving A to B."""
        return self._times.duration if self._times else None

    @property
    def duration_error(self) -> float | None:
        """The standard error of `duration`. It takes two runs or more."""
        return self._times.duration_error if self._times else None

    @property
    def duration_interval(self) -> tuple[float, float] | None:
        """A 95% interval for `duration`."""
        return self._times.duration_interval if self._times else None

    @cached_property
    def relative_variance(self) -> float | None:
        """N·Var p̂ / p², where N is 1 without replicas. For AMS it is at best −ln p."""
        return errors.relative_variance(self._outcome)

    @property
    def work(self) -> float | None:
        """The steps that a relative error of 10% takes."""
        return errors.work(self._outcome, self.relative_error)

    @property
    def work_error(self) -> float:
        """The standard error of the logarithm of `work`, or of `relative_variance`."""
        return errors.work_error(self._outcome)

    @cached_property
    def measures(self) -> dict[str, float]:
        """What only some algorithms report, such as the largest population."""
        return self._algorithm.measures(self._outcome)

    @cached_property
    def _reasons(self) -> list[Caution]:
        trust = Trust(self.relative_error, self.unmixed, self.skewed, self._seems_biased)
        found = reasons(self._outcome, trust, self.until_error)
        of_choice = self.choice.reasons if self.choice else ()
        of_stepper = self._trial.cautions(self.rows)
        return [
            *of_stepper,
            *found,
            *self._doubts,
            *of_choice,
            *self._notes,
            *notes_on(self.problem),
        ]

    @property
    def warnings(self) -> list[str]:
        """Each reason to doubt the estimate, with its remedy.

        For a diffusion, the first reading makes a few short pilot runs that check dt. So does
        that of `cautions`, `describe` or `to_dict`. No other attribute simulates.
        """
        return sentences(self._reasons)

    @property
    def cautions(self) -> list[str]:
        """A stable code for each of `warnings`."""
        return codes(self._reasons)

    @property
    def headline(self) -> str:
        """The estimate and its error, as people read them."""
        if self.log_estimate is None:
            return "no estimate"
        minus = "−" if self.sign < 0 else ""
        value = minus + scientific(self.log_estimate / LN10)
        if self.relative_error is None:
            return value
        return f"{value} ± {readable(100 * self.relative_error, 2)}%"

    def describe(self) -> str:
        """`headline`, and then a line for each of `warnings`."""
        return with_warnings(self.headline, self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """What `raresim run --json` prints."""
        found = {name: getattr(self, name) for name in JSON_FIELDS}
        found |= (self._times._asdict() if self._times else {}) | self.measures
        if self.limit is not None:
            found["limit"] = self.limit.to_dict()
        return strict(found) | fields_of(self.choice)
