"""Carry out the plans of a study, here or on a cluster, and save them as they go."""

import os
import time
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from ..notices import notify
from ..problem import ProblemError
from ..problem.callbacks import Callback
from ..problem.errors import file_name
from ..problem.first_score import FIRST_SCORE
from ..running.ensemble import Progress, read_seed, read_threads
from ..scores.diagnosis import diagnose
from ..scores.learning.effort import DEFAULT_EFFORT, Effort
from .cluster import connected
from .database import Saved, Writer, read_study
from .execution import Execution, advance_all
from .exports import FileTaken, runs_table, write_csv
from .plan import MIN_RUNS, Candidate, Plan, Variant, first_difference, make_plans

MOST_FOR_AN_ERROR = 10**6  # runs, if only `until_error` is given
SLICE_SECONDS = 0.2
SAVE_SECONDS = 1.0
PATIENCE_SECONDS = 60.0  # with a file that is still busy at the end

if TYPE_CHECKING:
    from distributed import Client


# Where `out=` puts a study while it runs.
#
# Another program's file is never overwritten, and no run is thrown away.


class StudyFile:
    """The study as a database, saved every second."""

    def __init__(
        self, path: Path, executions: Sequence[Execution], swept: str | None, resume: bool
    ) -> None:
        self._path, self._executions, self._swept = path, executions, swept
        self._writer = Writer(path, executions, swept, resume)
        self._last_try = time.monotonic()

    def update(self) -> None:
        if time.monotonic() - self._last_try > SAVE_SECONDS:
            self._writer.save()
            self._last_try = time.monotonic()

    def close(self) -> None:
        busy = f"Another program holds {file_name(self._path)}"
        with closing(self._writer.database):
            if self._writer.save():
                return
            notify(
                f"{busy}. Waiting up to {PATIENCE_SECONDS:g} s for it to let go, "
                "to save the last runs."
            )
            deadline = time.monotonic() + PATIENCE_SECONDS
            while time.monotonic() < deadline:
                if self._writer.save():
                    return
        spare = free_name(self._path)
        Writer(spare, self._executions, self._swept).database.close()
        message = f"{busy}, so the whole study is in {file_name(spare)} instead. Go on from that."
        raise ProblemError("out", message)


class RunsFile:
    """The table of runs as CSV, written at the end."""

    def __init__(self, path: Path, executions: Sequence[Execution], swept: str | None) -> None:
        self._path, self._executions, self._swept = path, executions, swept

    def update(self) -> None:
        """There is nothing to do before the end."""

    def close(self) -> None:
        table = runs_table([one.candidate() for one in self._executions], self._swept)
        try:
            write_csv(table, self._path)
        except FileTaken:
            spare = free_name(self._path)
            write_csv(table, spare)
            raise ProblemError(
                "out",
                f"{file_name(self._path)} appeared during the run, and is left as it is. "
                f"The runs are in {file_name(spare)} instead.",
            ) from None


def free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(name for name in names if not name.exists())


# Carry out the plans of a study, here or on a cluster, and save them as they go.


File = str | os.PathLike[str] | None


class RunOptions(TypedDict, total=False):
    """The keywords of `Runner`. The docstring of `raresim_core.run` explains them."""

    threads: int | None
    progress: Progress
    until_error: float | None
    min_runs: int
    out: File
    resume: bool
    scheduler: "Client | str | None"


class Runner:
    """How a study is to be run. A file that cannot be used is refused before any work is done."""

    def __init__(
        self,
        runs: int | None,
        seed: int | None,
        *,
        threads: int | None = None,
        progress: Progress = lambda done: None,
        until_error: float | None = None,
        min_runs: int = MIN_RUNS,
        out: File = None,
        resume: bool = False,
        scheduler: "Client | str | None" = None,
    ) -> None:
        self._runs = runs
        self._seed = seed
        self._threads = read_threads(threads)
        self._progress = progress
        self._until_error = until_error
        self._min_runs = min_runs
        self._out = None if out is None else Path(out)
        self._resume = resume
        self._scheduler = scheduler
        self._earlier_file = _file_to_resume(out, resume)

    def carry_out(
        self, variants: Sequence[Variant], swept: str | None, default_runs: int
    ) -> tuple[Candidate, ...]:
        earlier = None
        if self._earlier_file is not None:
            earlier = read_study(self._earlier_file)
            self._require_same_study(earlier, variants)
        plans = self._plans(variants, default_runs, earlier)
        with connected(self._scheduler) as cluster:
            effort = Effort.heard_by(self._progress, self._threads)
            executions = [Execution(plan, self._threads, cluster, effort) for plan in plans]
            if earlier is not None:
                for execution, candidate, releases in zip(
                    executions, earlier.candidates, earlier.releases, strict=True
                ):
                    execution.restore(candidate.result, releases)
            self._finish(executions, swept)
        done = sum(execution.finished for execution in executions)
        effort = Effort.heard_by(self._progress, self._threads, done)
        return diagnosed([execution.candidate() for execution in executions], effort)

    def _require_same_study(self, earlier: Saved, variants: Sequence[Variant]) -> None:
        seed = None if self._seed is None else read_seed(self._seed)
        if cause := _what_differs(earlier.plans, variants, seed):
            raise ProblemError(
                "out",
                f"{file_name(self._out)} holds another study: {cause} differs. "
                "It is left as it is. Give the same settings, or another file.",
            )

    def _plans(
        self, variants: Sequence[Variant], default_runs: int, earlier: Saved | None
    ) -> list[Plan]:
        """A plan for each variant. On resuming, what is not given again is as it was."""
        runs, until_error, min_runs = self._runs, self._until_error, self._min_runs
        seed = self._seed
        if earlier is not None:
            saved = earlier.plans[0]
            seed = saved.seed
            if runs is None and until_error is None:
                runs, until_error, min_runs = saved.runs, saved.until_error, saved.min_runs
        if runs is None:
            runs = MOST_FOR_AN_ERROR if until_error else default_runs
        plans = make_plans(variants, runs, read_seed(seed), until_error, min_runs)
        return plans if earlier is None else list(map(_with_saved_choices, plans, earlier.plans))

    def _finish(self, executions: Sequence[Execution], swept: str | None) -> None:
        file = self._open(executions, swept)
        try:
            while advance_all(executions, SLICE_SECONDS):
                self._progress(sum(execution.finished for execution in executions))
                if file:
                    file.update()
        finally:
            if file:
                file.close()

    def _open(
        self, executions: Sequence[Execution], swept: str | None
    ) -> RunsFile | StudyFile | None:
        if self._out is None:
            return None
        if _is_csv(self._out):
            return RunsFile(self._out, executions, swept)
        return StudyFile(self._out, executions, swept, self._resume)


def diagnosed(
    candidates: Sequence[Candidate], effort: Effort = DEFAULT_EFFORT
) -> tuple[Candidate, ...]:
    return tuple(one._replace(result=diagnose(one.result, effort)) for one in candidates)


def _with_saved_choices(plan: Plan, saved: Plan) -> Plan:
    """The plan with what pilot runs chose for the saved one, which is not chosen again."""
    plan = plan._replace(tuned=saved.tuned)
    if saved.asked is None:
        return plan
    method = saved.problem.settings()["method"]
    for name, value in method.items():
        if isinstance(value, Callback):  # only its name was saved
            given = plan.problem.method
            method[name] = given.score if given.score == value else given[FIRST_SCORE]
    problem = plan.problem.replace(method=dict.fromkeys(plan.problem.method.values()) | method)
    return plan._replace(problem=problem, asked=saved.asked, choice=saved.choice)


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() == ".csv"


def _file_to_resume(out: File, resume: bool) -> Path | None:
    """`out`, if it holds something already. Raises if it can be neither made nor resumed."""
    path = None if out is None else Path(out)
    if resume and (path is None or _is_csv(path)):
        message = "There is no study to go on from. Give out a file such as study.sqlite."
        raise ProblemError("resume", message)
    if path is None:
        return None
    exists = path.exists() and path.stat().st_size > 0
    if exists and not resume:
        remedy = "Choose another name"
        if not _is_csv(path):
            remedy += ", or resume it (--resume)"
        raise ProblemError("out", f"{file_name(out)} exists, and is left as it is. {remedy}.")
    if not path.parent.is_dir():
        raise ProblemError("out", f"There is no folder {file_name(path.parent)}. Make it first.")
    return path if exists else None


def _what_differs(
    plans: Sequence[Plan], variants: Sequence[Variant], seed: int | None
) -> str | None:
    if len(plans) != len(variants):
        return "the number of candidates"
    for plan, (_, _, problem) in zip(plans, variants, strict=True):
        if first_difference(plan.problem, problem) is None:
            continue
        if key := first_difference(plan.asked or plan.problem, problem):
            return key
    if seed is not None and seed != plans[0].seed:
        return f"the seed, which is {plans[0].seed} there,"
    return None
