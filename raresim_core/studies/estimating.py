"""`run`, `compare` and `sweep`: carry out studies, here or on a cluster, and save them as they go."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..plans.autosave import RunsFile, StudyFile
from ..plans.cluster import connected
from ..plans.database.writing import Saved, difference, read_study
from ..plans.execution import Execution, advance_all
from ..plans.plan import MIN_RUNS, make_plans
from ..problem import Problem, ProblemError
from ..problem.errors import file_name
from ..running.arguments import Progress, read_seed, read_threads
from ..running.extrapolation import finer_problems, limit_of
from ..running.result import Result
from .candidates import Candidates, rate_variants, swept_key, variants
from .comparison import Comparison, comparison_of

DEFAULT_RUNS, MOST_FOR_AN_ERROR = 200, 10**6
SLICE_SECONDS = 0.2
AT_ONCE = 6  # studies that hold memory

File = str | os.PathLike[str] | None


def run(
    problem: Problem,
    runs: int | None = None,
    seed: int | None = None,
    *,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    until_error: float | None = None,
    min_runs: int = MIN_RUNS,
    out: File = None,
    resume: bool = False,
    scheduler: Any = None,
    extrapolate: bool | float | None = None,
    **changes: Any,
) -> Result:
    """The mean of independent runs, one by default. It depends on the seed, and not on the threads or the cluster.

    With `until_error` it stops at that relative error, after at least `min_runs` and at most `runs`. `out` is a file to
    save the study in, and `resume` goes on from it. `scheduler` is a Dask client, or the address of its scheduler.
    With `extrapolate`, it also runs at two shorter time steps, and the result has the `limit` as dt → 0.
    `progress` is told now and then how many runs are done. `changes` are as for `Problem.replace`.
    """
    options = _Options(runs, seed, threads, progress, until_error, min_runs, out, resume, scheduler)
    if "extrapolate" in problem.parameters and not isinstance(extrapolate, bool | None):
        changes, extrapolate = changes | {"extrapolate": extrapolate}, False
    problem = problem.replace(**changes)
    if not extrapolate:
        return options.carry_out([("", None, problem)], None, 1).results[0]
    finer = finer_problems(problem)
    results = options.carry_out(finer, "dt" if len(finer) > 1 else None, 1).results
    limit, doubts = limit_of(results)
    return replace(results[0], limit=limit, _notes=(*results[0]._notes, *doubts))


def compare(
    problem: Problem,
    candidates: Candidates,
    runs: int | None = None,
    seed: int | None = None,
    **options: Any,
) -> Comparison:
    """Up to six variants of a problem, with 200 runs each by default. Candidate i takes the seed `seed + i`.

    A candidate is a score, text such as "algorithm=fms; replicas=400", or a mapping of changes. To name them, give a
    mapping from labels to candidates. `options` are those of `run`, from `threads` to `scheduler`.
    """
    return _Options(runs, seed, **options).carry_out(
        variants(problem, candidates), None, DEFAULT_RUNS
    )


def sweep(
    problem: Problem,
    key: str,
    values: Iterable[float],
    runs: int | None = None,
    seed: int | None = None,
    *,
    candidates: Candidates = ("",),
    **options: Any,
) -> Comparison:
    """As `compare`, for each value of one key or parameter."""
    chosen = variants(problem, candidates, key, values)
    return _Options(runs, seed, **options).carry_out(chosen, swept_key(problem, key), DEFAULT_RUNS)


def rate_function(
    problem: Problem,
    thresholds: Iterable[float] | None = None,
    horizons: Iterable[float] | None = None,
    runs: int = 50,
    seed: int | None = None,
    **options: Any,
) -> Comparison:
    """A sweep of the horizon for each threshold. `.rates` of the result has the rate function, with its errors."""
    return _Options(runs, seed, **options).carry_out(
        rate_variants(problem, thresholds, horizons), "horizon", runs
    )


class _Options:
    def __init__(
        self,
        runs: int | None,
        seed: int | None,
        threads: int | None = None,
        progress: Progress = lambda done: None,
        until_error: float | None = None,
        min_runs: int = MIN_RUNS,
        out: File = None,
        resume: bool = False,
        scheduler: Any = None,
    ) -> None:
        self.runs, self.seed, self.until_error, self.min_runs = runs, seed, until_error, min_runs
        self.threads, self.progress, self.scheduler = read_threads(threads), progress, scheduler
        self.out, self.resume = None if out is None else Path(out), resume
        self.as_csv = self.out is not None and self.out.suffix.lower() == ".csv"
        if resume and (self.out is None or self.as_csv):
            raise ProblemError(
                "resume", "There is no study to go on from. Give out a file such as study.sqlite."
            )
        self.exists = self.out is not None and self.out.exists() and self.out.stat().st_size > 0
        if self.exists and not resume:
            remedy = "Choose another name" + ", or resume it (--resume)" * (not self.as_csv)
            raise ProblemError("out", f"{file_name(out)} exists, and is left as it is. {remedy}.")
        if self.out is not None and not self.out.parent.is_dir():
            raise ProblemError(
                "out", f"There is no folder {file_name(self.out.parent)}. Make it first."
            )

    def carry_out(
        self,
        problems: Sequence[tuple[str, float | None, Problem]],
        swept: str | None,
        default_runs: int,
    ) -> Comparison:
        earlier = self._take_over(problems) if self.exists else None
        runs = (
            self.runs
            if self.runs is not None
            else MOST_FOR_AN_ERROR
            if self.until_error
            else default_runs
        )
        plans = make_plans(problems, runs, read_seed(self.seed), self.until_error, self.min_runs)
        with connected(self.scheduler) as cluster:
            studies = [Execution(plan, self.threads, cluster) for plan in plans]
            if earlier is not None:
                for study, result, releases in zip(
                    studies,
                    (one.result for one in earlier.candidates),
                    earlier.releases,
                    strict=True,
                ):
                    study.restore(result, releases)
            self._drive(studies, swept)
        return comparison_of(studies, swept)

    def _take_over(self, problems: Sequence[tuple[str, float | None, Problem]]) -> Saved:
        """What is not given again is as it was."""
        assert self.out is not None
        saved = read_study(self.out)
        plans = saved.plans
        keys = (
            difference(plan.problem, problem)
            for plan, (*_, problem) in zip(plans, problems, strict=False)
        )
        other: Mapping[Any, bool] = {
            "the number of candidates": len(plans) != len(problems),
            **{key: True for key in keys if key},
            f"the seed, which is {plans[0].seed} there,": self.seed is not None
            and read_seed(self.seed) != plans[0].seed,
        }
        if any(other.values()):
            cause = next(what for what, differs in other.items() if differs)
            message = (
                f"{file_name(self.out)} holds another study: {cause} differs. It is left as it is."
            )
            raise ProblemError("out", f"{message} Give the same settings, or another file.")
        if self.runs is None and self.until_error is None:
            _, _, self.runs, self.until_error, self.min_runs, *_ = plans[0]
        self.seed = plans[0].seed
        return saved

    def _drive(self, studies: list[Execution], swept: str | None) -> None:
        file: RunsFile | StudyFile | None = None
        if self.out is not None:
            file = (
                RunsFile(self.out, studies, swept)
                if self.as_csv
                else StudyFile(self.out, studies, swept, self.resume)
            )
        try:
            while advance_all(studies, SLICE_SECONDS):
                self.progress(sum(study.finished for study in studies))
                if file:
                    file.update()
        finally:
            if file:
                file.close()
