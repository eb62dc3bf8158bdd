"""The runs of one problem, which can stop and go on: up to a count, or until an error is reached."""

import math
from collections.abc import Sequence

import numpy as np

from ..methods.lanes import ROW
from ..methods.outcome import Failure
from ..running.ensemble import Ensemble
from ..running.result import Result
from ..scores.prediction import predicted_variance
from ..scores.preparing import prepared
from ..sources import Release, this_release
from .cluster import Cluster, ClusterEnsemble
from .plan import Candidate, Plan
from .releases import Releases, release_notes

GROWTH = 1.25  # of the runs, from one look at the error to the next


AT_ONCE = 6


class Execution:
    """The error is looked at only after counts of runs that are fixed beforehand, so timing changes nothing."""

    def __init__(self, plan: Plan, threads: int = 1, cluster: Cluster | None = None) -> None:
        self.plan, self.problem, self._threads, self._cluster = (
            plan,
            prepared(plan.problem),
            threads,
            cluster,
        )
        self._rows = np.zeros(plan.runs, ROW)
        self._ensemble: Ensemble | ClusterEnsemble | None = None
        self.releases: dict[int, Release] = {0: this_release()}
        self.finished, self.seconds, self.done = 0, 0.0, False
        self.failure: Failure | None = None
        self._goal = min(plan.min_runs, plan.runs) if plan.until_error else plan.runs

    def restore(self, earlier: Result, releases: Releases) -> None:
        kept = earlier.rows[: self.plan.runs]
        self.releases = {first: release for first, release in releases.items() if first < len(kept)}
        if not self.releases or self.releases[max(self.releases)] != this_release():
            self.releases[len(kept)] = this_release()
        self._rows[: len(kept)], self.finished, self.seconds = kept, len(kept), earlier.seconds
        self.failure = earlier.failure if len(kept) == len(earlier.rows) else None
        self._settle()

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self.finished]

    def advance(self, seconds: float) -> None:
        if self._ensemble is None:
            seed, rows = self.plan.seed, self._rows[self.finished : self._goal]
            if self._cluster is None:
                self._ensemble = Ensemble(
                    self.problem, seed, len(rows), self.finished, self._threads, rows=rows
                )
            else:
                self._ensemble = ClusterEnsemble(
                    self.problem, seed, self.finished, self._cluster, rows
                )
        ensemble, before = self._ensemble, self._ensemble.seconds
        ensemble.advance(seconds)
        self.finished, self.failure = ensemble.first + ensemble.finished, ensemble.failure
        self.seconds += ensemble.seconds - before
        if ensemble.done:
            self._ensemble = None
            self._settle()

    def _settle(self) -> None:
        while self.finished >= self._goal and not self.done and self.failure is None:
            self.done = self._goal == self.plan.runs or self._is_enough(self._goal)
            if self.done:
                self.finished = self._goal
            else:
                self._goal = min(math.ceil(self._goal * GROWTH), self.plan.runs)
        self.done |= self.failure is not None

    def _is_enough(self, count: int) -> bool:
        so_far = Result(self.problem, self.plan.seed, count, self._rows[:count], 0.0)
        return (so_far.relative_error or math.inf) <= (
            self.plan.until_error or 0
        ) and not so_far.skewed

    def result(self) -> Result:
        plan = self.plan
        runs = self.finished if plan.until_error or not self.done else plan.runs
        notes = release_notes(self.releases, self.finished)
        return Result(
            self.problem,
            plan.seed,
            runs,
            self.rows,
            self.seconds,
            self.failure,
            plan.until_error,
            predicted_variance,
            notes,
        )

    def candidate(self) -> Candidate:
        return Candidate(self.plan.label, self.plan.value, self.result())


def advance_all(studies: Sequence[Execution], seconds: float) -> bool:
    """Share a slice of time among the studies that are not done. Returns whether there were any."""
    going = [study for study in studies if not study.done][:AT_ONCE]
    for study in going:
        study.advance(seconds / len(going))
    return bool(going)
