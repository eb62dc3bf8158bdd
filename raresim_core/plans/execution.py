"""A plan while it is carried out: it advances a slice of time at a time, and can be resumed."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..methods.lanes import ROW
from ..methods.outcome import Failure
from ..methods.stepper_trial import StepperTrial, try_before_study
from ..problem import Problem
from ..running.ensemble import Ensemble
from ..running.result import Result
from ..scores.choosing import Setup, prepare
from ..scores.learning.effort import Effort
from ..sources import Release, this_release
from .cluster import Cluster, ClusterEnsemble
from .plan import Candidate, Plan, Releases, release_notes

GROWTH = 1.25  # of the runs, from one look at the error to the next
AT_ONCE = 6  # executions that hold memory


class Execution:
    """The runs of one plan, as far as they have got.

    The error is looked at only after counts of runs that are fixed beforehand, so where the runs
    stop does not depend on timing.
    """

    def __init__(
        self,
        plan: Plan,
        threads: int = 1,
        cluster: Cluster | None = None,
        effort: Effort | None = None,
    ) -> None:
        """A score that pilot runs must choose is chosen here and now, within `effort`."""
        effort = effort or Effort(threads)
        _try_stepper(plan.problem, cluster, effort)
        tuned = plan.problem.replace(plan.tuned) if plan.tuned else plan.problem
        setup = Setup.of(tuned, plan.choice) if plan.choice else prepare(tuned, plan.seed, effort)
        if setup.scored is not tuned:
            plan = plan._replace(problem=setup.scored, asked=plan.problem, choice=setup.choice)
        self.plan, self.problem = plan, setup.problem
        self.releases: dict[int, Release] = {0: this_release()}
        self.finished = 0
        self.seconds = 0.0
        self.done = False
        self.failure: Failure | None = None
        self._threads = threads
        self._cluster = cluster
        self._rows = np.zeros(plan.runs, ROW)
        self._ensemble: Ensemble | ClusterEnsemble | None = None
        self._next_look = min(plan.min_runs, plan.runs) if plan.until_error else plan.runs

    def restore(self, earlier: Result, releases: Releases) -> None:
        """Go on from runs that were saved."""
        kept = earlier.rows[: self.plan.runs]
        self.releases = {first: release for first, release in releases.items() if first < len(kept)}
        if not self.releases or self.releases[max(self.releases)] != this_release():
            self.releases[len(kept)] = this_release()
        self._rows[: len(kept)] = kept
        self.finished = len(kept)
        self.seconds = earlier.seconds
        self.failure = earlier.failure if len(kept) == len(earlier.rows) else None
        self._stop_or_extend()

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.finished]

    def advance(self, seconds: float) -> None:
        if self._ensemble is None:
            self._ensemble = self._next_ensemble()
        ensemble = self._ensemble
        seconds_before = ensemble.seconds
        ensemble.advance(seconds)
        self.finished = ensemble.first + ensemble.finished
        self.failure = ensemble.failure
        self.seconds += ensemble.seconds - seconds_before
        if ensemble.done:
            self._ensemble = None
            self._stop_or_extend()

    def _next_ensemble(self) -> Ensemble | ClusterEnsemble:
        """The runs up to the next look at the error. They write straight into our rows."""
        seed, first = self.plan.seed, self.finished
        rows = self._rows[first : self._next_look]
        if self._cluster is None:
            return Ensemble(self.problem, seed, len(rows), first, self._threads, rows=rows)
        return ClusterEnsemble(self.problem, seed, first, self._cluster, rows)

    def _stop_or_extend(self) -> None:
        """Take every look at the error that is due. After `restore` there may be several."""
        if self.failure is not None:
            self.done = True
        while not self.done and self.finished >= self._next_look:
            if self._next_look == self.plan.runs or self._is_enough(self._next_look):
                self.finished = self._next_look
                self.done = True
            else:
                self._next_look = min(math.ceil(self._next_look * GROWTH), self.plan.runs)

    def _is_enough(self, count: int) -> bool:
        so_far = Result(self.problem, self.plan.seed, count, self._rows[:count], 0.0)
        error = so_far.relative_error or math.inf
        return error <= (self.plan.until_error or 0) and not so_far.skewed

    def result(self) -> Result:
        """The runs so far, without a diagnosis."""
        plan = self.plan
        return Result(
            self.problem,
            plan.seed,
            runs=self.finished if plan.until_error or not self.done else plan.runs,
            rows=self.rows,
            seconds=self.seconds,
            failure=self.failure,
            until_error=plan.until_error,
            _notes=release_notes(self.releases, self.finished),
            choice=plan.choice,
        )

    def candidate(self) -> Candidate:
        return Candidate(self.plan.label, self.plan.value, self.result())


def _try_stepper(problem: Problem, cluster: Cluster | None, effort: Effort) -> None:
    """Try a stepper: on a worker if there is one, since only those may have the simulator."""

    def carry_out(work: Callable[[], StepperTrial]) -> StepperTrial:
        if cluster is None:
            return work()
        return cluster.result(work, effort.begin("Trying the stepper"))

    try_before_study(problem, carry_out)


def advance_all(executions: Sequence[Execution], seconds: float) -> bool:
    """Share a slice of time among those that are not done. Returns whether there were any."""
    going = [execution for execution in executions if not execution.done][:AT_ONCE]
    for execution in going:
        execution.advance(seconds / len(going))
    return bool(going)
