"""The kinds of study in the Compare tab. Each turns its fields into work, and that into charts."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import NamedTuple, TypeVar

import numpy as np

import raresim_core as rs
from raresim_core.methods import algorithms_for
from raresim_core.plans.execution import Execution, advance_all
from raresim_core.plans.plan import Plan, make_plans
from raresim_core.problem import values
from raresim_core.problem.settings import read
from raresim_core.problem.wording import readable
from raresim_core.running.arguments import read_runs
from raresim_core.running.extrapolation import finer_problems
from raresim_core.scores.choosing import with_chosen_score
from raresim_core.scores.learning.effort import Effort, Stage
from raresim_core.scores.prediction import predicted_variance
from raresim_core.scores.predictor import learned_prediction
from raresim_core.studies import candidates
from raresim_core.studies.comparison import comparison_of

from ...controls.layout import algorithm_title
from ...figures import comparison as comparison_charts
from ...figures import studies as study_charts
from ...figures import sweep as sweep_charts
from ...figures.chart import Chart
from ...session import results
from ...session.jobs import Job
from ...session.limits import LIMITS, past_limit
from .. import pilots

REPORT_SECONDS = 0.8
PRINT_COMPARISON = 'print(*found.table(), found.verdict, sep="\\n")'

Found = TypeVar("Found")

# field: (label, tooltip)
FIELDS = {
    "candidates": (
        "Candidates, between bars",
        "Up to six. Each is a score, an algorithm, or changes such as N=400; k=4.",
    ),
    "key": (
        "Setting",
        "epsilon, replicas, kill, dt, horizon, swap_rate, temperatures, another key, "
        "or a parameter.",
    ),
    "values": ("Values", "Numbers, between commas."),
    "thresholds": ("Thresholds", "Up to six, between commas."),
    "horizons": ("Horizons", "At least two, between commas."),
    "formula": ("Formula at the end", "In the variables, and t, which is the path's duration."),
    "distribution": ("Law of X", "A continuous law of scipy.stats, such as norm or gamma(2)."),
    "threshold": ("X exceeds", "The threshold."),
    "runs": ("Runs", "How many independent runs each; with an error to reach, the most."),
    "until_error": (
        "Until error",
        "Optional: stop at this relative error, such as 0.05, after at least 50 runs.",
    ),
}


class Display(NamedTuple):
    progress: float
    charts: list[Chart]
    verdict: str = ""
    warnings: tuple[str, ...] = ()
    table: list[list[str]] | None = None
    comparison: "rs.Comparison | None" = None
    studies: tuple[Execution, ...] = ()


class Request(NamedTuple):
    problem: rs.Problem
    seed: int
    texts: dict[str, str]
    admit: Callable[[rs.Problem], None]

    def runs(self, copies: int = 1) -> int:
        runs = read_runs(self.texts["runs"])
        if runs * copies > LIMITS.runs:
            raise past_limit("runs", f"up to {LIMITS.runs:,} runs in all")
        return runs

    def candidates(self) -> list[str]:
        """A bar divides only between spaces, so that |x| stays whole."""
        return [piece.strip() for piece in self.texts["candidates"].split(" | ")]


class Task(NamedTuple):
    work: Callable[[Job, Callable[[Display], None]], None]
    script: list[str]


def display_of(comparison: "rs.Comparison", progress: float, job: Job | None = None) -> Display:
    """Predictions take a moment, so they need a job. Without them no winner is named."""

    def predictor(rows: np.ndarray, problem: rs.Problem) -> float | None:
        if job is None:
            return None
        on_grid = results.once(job, _predicted, problem)
        return on_grid or learned_prediction(problem, rows, job.checkpoint)

    chosen = (
        one._replace(result=replace(one.result, _predictor=partial(predictor, one.result.rows)))
        for one in comparison.candidates
    )
    comparison = replace(comparison, candidates=tuple(chosen))
    charts = (sweep_charts if comparison.swept else comparison_charts).charts(comparison)
    verdict = comparison.verdict if job or comparison.swept else ""
    warnings = tuple(comparison.warnings) if progress >= 1 else ()
    return Display(progress, charts, verdict, warnings, comparison.table(), comparison)


def _predicted(job: Job, problem: rs.Problem) -> float | None:
    return predicted_variance(problem, job.checkpoint)


@contextmanager
def _learning(job: Job, show: Callable[[Display], None]) -> Iterator[Effort]:
    """For a score that pilot runs must choose."""

    def tell(stage: Stage) -> None:
        show(Display(0, [], f"Choosing a score: {stage.text.lower()}…"))

    try:
        yield pilots.effort_for(job, tell)
    except pilots.Skipped:
        raise rs.ProblemError("", "Stopped before the score was chosen.") from None


def _comparing(
    request: Request,
    variants: list[tuple[str, float | None, rs.Problem]],
    swept: str | None,
    call: str,
) -> Task:
    error = request.texts.get("until_error", "").strip() or None
    plans = make_plans(variants, request.runs(len(variants)), request.seed, error)
    for plan in plans:
        request.admit(plan.problem)

    def work(job: Job, show: Callable[[Display], None]) -> None:
        def begin(plan: Plan) -> Execution:
            job.checkpoint()
            with _learning(job, show) as effort:
                return Execution(plan, LIMITS.threads, effort=effort)

        studies = tuple(map(begin, plans))
        shown = time.monotonic() - REPORT_SECONDS / 2

        def report(progress: float, predicting: Job | None = None) -> Display:
            display = display_of(comparison_of(studies, swept), progress, predicting)
            return display._replace(studies=studies)

        try:
            while not job.stopped and advance_all(studies, 0.15):
                job.checkpoint()
                if time.monotonic() - shown > REPORT_SECONDS:
                    shares = [1 if one.done else one.finished / one.plan.runs for one in studies]
                    show(report(0.999 * fmean(shares)))
                    shown = time.monotonic()
        finally:
            show(report(1))
        show(report(1, job))

    until = f", until_error={plans[0].until_error!r}" if error else ""
    line = f"found = rs.{call}, runs={plans[0].runs}, seed={request.seed}{until})"
    return Task(work, [line, PRINT_COMPARISON])


def _compare(request: Request) -> Task:
    problem, texts = request.problem, request.candidates()
    fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
    chosen: list[str] | dict[str, str] = texts
    are_algorithms = len(fitting.keys() & texts) == len(texts)
    if problem.kind.is_rate and are_algorithms:  # by the names that the field knows them by
        chosen = {algorithm_title(fitting[name], problem.kind): name for name in texts}
    return _comparing(
        request, candidates.variants(request.problem, chosen), None, f"compare(problem, {chosen!r}"
    )


def _sweep(request: Request) -> Task:
    key, numbers = request.texts["key"].strip(), request.texts["values"]
    variants = candidates.variants(request.problem, request.candidates(), key, numbers)  # type: ignore[arg-type]
    call = f"sweep(problem, {key!r}, {numbers!r}, candidates={request.candidates()!r}"
    return _comparing(request, variants, candidates.swept_key(request.problem, key), call)


def _limit(request: Request) -> Task:
    task = _comparing(
        request, finer_problems(request.problem), "dt", "run(problem, extrapolate=True"
    )
    return task._replace(
        script=[task.script[0], "print(found.describe())", "print(found.limit.headline)"]
    )


def _rate(request: Request) -> Task:
    given = request.texts["thresholds"], request.texts["horizons"]
    call = f"rate_function(problem, {given[0]!r}, {given[1]!r}"

    def work(job: Job, show: Callable[[Display], None]) -> None:
        variants = candidates.rate_variants(request.problem, *given)  # pilots may choose tilts
        _comparing(request, variants, "horizon", call).work(job, show)

    line = f"found = rs.{call}, runs={request.runs()}, seed={request.seed})"
    return Task(work, [line, PRINT_COMPARISON])


def _single(
    runs: int,
    compute: Callable[..., Found],
    finish: Callable[[Found], Display],
    script: list[str],
    request: Request | None = None,
) -> Task:
    """A study that shows nothing until it is done.

    `compute` is given `progress`; and first the problem of a `request`, with its score chosen.
    """

    def work(job: Job, show: Callable[[Display], None]) -> None:
        shown = time.monotonic()

        def progress(done: int) -> None:
            nonlocal shown
            job.checkpoint()
            if job.stopped:
                raise rs.ProblemError(
                    "", "Stopped. This study shows nothing until all of its runs are done."
                )
            if time.monotonic() - shown > REPORT_SECONDS:
                shown = time.monotonic()
                show(Display(done / runs, []))

        subject = []
        if request is not None:
            with _learning(job, show) as effort:
                subject.append(with_chosen_score(request.problem, request.seed, effort)[0])
        show(finish(compute(*subject, progress=progress)))

    return Task(work, script)


def _paths(request: Request) -> Task:
    runs, formula = request.runs(100), request.texts["formula"]

    def finish(found: "rs.ReactivePaths") -> Display:
        means = [
            (label, *found.mean(text)) for label, text in (("duration", "t"), (formula, formula))
        ]
        verdict = "; ".join(
            f"mean {label} = {readable(mean)} ± {readable(error or 0, 2)}"
            for label, mean, error in means
        )
        return Display(
            1,
            study_charts.reactive(found, formula),
            f"At the end of a reactive path: {verdict}.",
            tuple(found.warnings),
        )

    script = [
        f"found = rs.reactive_paths(problem, {runs}, {request.seed})",
        f'print(found.mean("t"), found.mean({formula!r}))',
    ]
    compute = partial(rs.reactive_paths, runs=runs, seed=request.seed, threads=1)
    return _single(runs, compute, finish, script, request)


def _tail(request: Request) -> Task:
    runs = request.runs(20)

    def finish(found: "rs.Tail") -> Display:
        return Display(
            1,
            study_charts.tail(found),
            f"All of these come from the same {runs} runs.",
            tuple(found.warnings),
        )

    script = [
        f"found = rs.tail(problem, {runs}, {request.seed})",
        "print(found.thresholds, found.probabilities)",
    ]
    compute = partial(rs.tail, runs=runs, seed=request.seed, threads=1)
    return _single(runs, compute, finish, script, request)


def _ideal(request: Request) -> Task:
    method, texts = request.problem.method, request.texts
    threshold = read("threshold", values.real, texts["threshold"])
    runs = max(request.runs(), 20)
    given = (texts["distribution"], threshold, method.replicas, method.kill, runs, request.seed)

    def finish(found: "rs.Ideal") -> Display:
        verdict = f"With n = {found.replicas} and k = {found.kill}: {found.describe()}"
        return Display(1, study_charts.ideal(found), verdict)

    script = [f"print(rs.ideal{given!r}.describe())"]
    return _single(runs, partial(rs.ideal, *given), finish, script)


class Kind(NamedTuple):
    task: Callable[[Request], Task]
    fields: tuple[str, ...]


KINDS = {
    "Candidates": Kind(_compare, ("candidates", "runs", "until_error")),
    "Sweep": Kind(_sweep, ("key", "values", "candidates", "runs")),
    "Limit": Kind(_limit, ("runs",)),
    "Reactive paths": Kind(_paths, ("formula", "runs")),
    "Every threshold": Kind(_tail, ("runs",)),
    "Rate function": Kind(_rate, ("thresholds", "horizons", "runs")),
    "Ideal case": Kind(_ideal, ("distribution", "threshold", "runs")),
}
