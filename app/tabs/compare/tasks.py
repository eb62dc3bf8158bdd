"""The kinds of study in the Compare tab. Each turns its fields into work, and that into charts."""

import json
import re
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from statistics import fmean
from typing import NamedTuple, Protocol, TypeVar

import raresim_core as rs
from raresim_core.methods import RateAlgorithm, algorithms_for
from raresim_core.plans import (
    Execution,
    Plan,
    Releases,
    Variant,
    advance_all,
    differences,
    make_plans,
)
from raresim_core.problem import values
from raresim_core.problem.settings import read
from raresim_core.problem.wording import readable
from raresim_core.running import finer_problems, read_runs
from raresim_core.scores import Effort, diagnose, with_chosen_score
from raresim_core.studies import candidates

from ...figures import comparison as comparison_charts
from ...figures import studies as study_charts
from ...figures import sweep as sweep_charts
from ...figures.chart import Chart
from ...session.jobs import Job
from ...session.limits import LIMITS, past_limit
from ...session.scripts import variant
from .. import pilots

REPORT_SECONDS = 0.8
PRINT_COMPARISON = 'print(*found.table(), found.verdict, *found.warnings, sep="\\n")'
NAMED = re.compile(r'("(?:[^"\\]|\\.)*")\s*:(.*)', re.DOTALL)

Found = TypeVar("Found")

# field: (label, tooltip)
FIELDS = {
    "candidates": (
        "Candidates, between bars",
        "Up to six. Each is a score, an algorithm, or changes such as N=400; k=4. "
        'To name one, begin it like this: "many": N=400.',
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


class Begun(Protocol):
    """A candidate's runs so far: an `Execution`, or those in a file."""

    @property
    def plan(self) -> Plan: ...
    @property
    def releases(self) -> Releases: ...
    def result(self) -> rs.Result: ...


class Display(NamedTuple):
    """What the tab shows of a study. With no charts it tells only the progress."""

    progress: float
    charts: list[Chart]
    verdict: str = ""
    warnings: tuple[str, ...] = ()
    table: list[list[str]] | None = None
    comparison: "rs.Comparison | None" = None
    studies: Sequence[Begun] = ()
    problem: rs.Problem | None = None  # what the script calls `problem`
    script: Callable[[], list[str]] = list  # it gives just this
    state: str = "going"  # or predicting, paused, stopped, or done


class Request(NamedTuple):
    problem: rs.Problem
    seed: int
    texts: dict[str, str]
    admit: Callable[[rs.Problem], None]
    earlier: Sequence[Begun] = ()  # runs that need not be made again

    def runs(self, copies: int = 1) -> int:
        runs = read_runs(self.texts["runs"])
        if runs * copies > LIMITS.runs:
            raise past_limit("runs", f"up to {LIMITS.runs:,} runs in all")
        return runs

    def candidates(self) -> list[str] | dict[str, str]:
        """The typed candidates.

        By name, if any has one. A bar divides only between spaces, so that |x| stays whole.
        """
        pieces = [piece.strip() for piece in self.texts["candidates"].split(" | ")]
        named = dict(map(_with_name, pieces))
        if all(_with_name(piece) == (piece, piece) for piece in pieces):
            return pieces
        if len(named) < len(pieces):
            raise rs.ProblemError("candidates", "Two candidates have one name. Rename one.")
        return named


def _with_name(piece: str) -> tuple[str, str]:
    with suppress(ValueError):
        if found := NAMED.fullmatch(piece):
            return json.loads(found[1]), found[2].strip()
    return piece, piece


def named(name: str, changes: str) -> str:
    """A candidate as its field holds it."""
    quoted = json.dumps(name, ensure_ascii=False).replace(" | ", r" \u007c ")
    return f"{quoted}: {changes}".strip()


Show = Callable[[Display], None]


class Task(NamedTuple):
    """A study's work, and its script. `script` gives what the work shows if it runs to its end."""

    work: Callable[[Job, Show], None]
    script: list[str]


def _one_by_one(
    problem: rs.Problem, plans: Sequence[Plan], counts: Sequence[int], swept: str | None
) -> list[str]:
    """A script in which each candidate has its own number of runs, and the score that it had."""
    rows = [
        f"    rs.Candidate({plan.label!r}, {plan.value!r}, "
        f"rs.run({variant(problem, plan.problem)}, runs={runs}, seed={plan.seed})),"
        for plan, runs in zip(plans, counts, strict=True)
        if runs
    ]
    ending = f"found = rs.Comparison(candidates, {swept!r})"
    return ["candidates = (", *rows, ")", ending, PRINT_COMPARISON]


def display_of(
    problem: rs.Problem,
    studies: Sequence[Begun],
    swept: str | None,
    has_ended: bool = True,
    job: Job | None = None,
) -> Display:
    """What the tab shows of these candidates' runs.

    Predictions take a moment, so they need a job. Without them no winner is named. Once the runs
    have ended, a candidate that has had none is left out.
    """
    plans, chosen, counts, shares = [], [], [], []
    for study in studies:
        plan, result = study.plan, study.result()
        shares.append(len(result.rows) / max(plan.runs, 1))
        if not has_ended or len(result.rows) or result.failure:
            if job is not None:
                result = diagnose(result, Effort.checked_by(job.checkpoint))
            plans.append(plan)
            chosen.append(rs.Candidate(plan.label, plan.value, result))
            counts.append(result.failure.run + 1 if result.failure else len(result.rows))
    if not chosen:
        return Display(0, [], studies=studies, problem=problem)
    comparison = rs.Comparison(tuple(chosen), swept)
    return Display(
        fmean(shares),
        (sweep_charts if swept else comparison_charts).charts(comparison),
        comparison.verdict if job or swept else "",
        tuple(comparison.warnings) if has_ended else (),
        comparison.table(),
        comparison,
        studies,
        problem,
        partial(_one_by_one, problem, plans, counts, swept),
    )


def conclude(job: Job, show: Show, display: Callable[..., Display], state: str) -> None:
    """Show the runs at once, and again with their predictions."""
    show(display()._replace(state="predicting"))
    job.doing("Predicting the variance, to check the runs against it")
    show(display(job=job)._replace(state=state))


def _execution(plan: Plan, earlier: Sequence[Begun], job: Job) -> Execution:
    """The execution of a plan. It goes on from any earlier runs of the same problem and seed."""
    job.checkpoint()
    job.doing(f"Preparing {plan.label or 'the runs'}")
    for old in earlier:
        if old.plan.seed != plan.seed or differences(asked(old.plan), plan.problem):
            continue
        plan = plan._replace(problem=old.plan.problem, asked=old.plan.asked, choice=old.plan.choice)
        if isinstance(old, Execution) and old.plan == plan:
            return old  # with the runs that it is in the middle of
        execution = Execution(plan, LIMITS.threads)
        execution.restore(old.result(), old.releases)
        return execution
    return Execution(plan, LIMITS.threads, effort=pilots.effort_for(job))


def asked(plan: Plan) -> rs.Problem:
    """Its problem before any score was chosen for it."""
    return plan.asked or plan.problem


def _comparing(
    request: Request, variants: list[Variant], swept: str | None, call: str = ""
) -> Task:
    """The task of comparing these variants.

    `call` begins the one that makes these variants, if there is such a function.
    """
    problem, error = request.problem, request.texts.get("until_error", "").strip() or None
    plans = make_plans(variants, request.runs(len(variants)), request.seed, error)
    for plan in plans:
        request.admit(plan.problem)
    if call:
        until = f", until_error={plans[0].until_error!r}" if error else ""
        line = f"found = rs.{call}, runs={plans[0].runs}, seed={request.seed}{until})"
        script = [line, PRINT_COMPARISON]
    else:
        script = _one_by_one(problem, plans, [plan.runs for plan in plans], swept)

    def work(job: Job, show: Show) -> None:
        studies = [_execution(plan, request.earlier, job) for plan in plans]
        display = partial(display_of, problem, studies, swept)
        shown = time.monotonic() - REPORT_SECONDS / 2
        try:
            while not job.stopped:
                job.doing(f"Running: {sum(one.finished for one in studies):,} runs are done")
                if not advance_all(studies, 0.15):
                    break
                job.checkpoint()
                if time.monotonic() - shown > REPORT_SECONDS:
                    show(display(has_ended=False))
                    shown = time.monotonic()
        except (rs.ProblemError, rs.Cancelled):
            show(display())
            raise
        is_done = all(one.done for one in studies)
        # What pilots choose depends on the work that the page allows them.
        if is_done and call and not any(one.plan.asked for one in studies):
            show = partial(_with_script, show, script)
        conclude(job, show, display, "done" if is_done else "stopped")

    return Task(work, script)


def _with_script(show: Show, script: list[str], display: Display) -> None:
    show(display._replace(script=script.copy))


def _compare(request: Request) -> Task:
    problem, chosen = request.problem, request.candidates()
    fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
    are_algorithms = isinstance(chosen, list) and len(fitting.keys() & chosen) == len(chosen)
    if are_algorithms and all(issubclass(fitting[name], RateAlgorithm) for name in chosen):
        # For a rate the field knows them by other names.
        chosen = {fitting[name].title: name for name in chosen}
    variants = candidates.variants(problem, chosen)
    return _comparing(request, variants, None, f"compare(problem, {chosen!r}")


def _sweep(request: Request) -> Task:
    key, numbers = request.texts["key"].strip(), request.texts["values"]
    variants = candidates.variants(request.problem, request.candidates(), key, numbers)
    call = f"sweep(problem, {key!r}, {numbers!r}, candidates={request.candidates()!r}"
    return _comparing(request, variants, candidates.swept_key(request.problem, key), call)


def _limit(request: Request) -> Task:
    return _comparing(request, finer_problems(request.problem), "dt")


def _rate(request: Request) -> Task:
    given = request.texts["thresholds"], request.texts["horizons"]
    call = f"rate_function(problem, {given[0]!r}, {given[1]!r}"

    def work(job: Job, show: Show) -> None:
        job.doing("Preparing each threshold")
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
    """A study that shows nothing until it is done. Stop holds it where it is.

    `compute` is given `progress`; and first the problem of a `request`, with its score chosen.
    """

    def work(job: Job, show: Show) -> None:
        shown = time.monotonic()

        def progress(done: int) -> None:
            nonlocal shown
            job.checkpoint()
            if done == runs:  # other visitors may be waiting for the same prediction
                job.doing("Checking the runs")
                return
            if job.stopped:
                show(Display(done / runs, [], state="paused"))
                job.pause()
            job.doing(f"Running: {done:,} of {runs:,} runs are done")
            if time.monotonic() - shown > REPORT_SECONDS:
                shown = time.monotonic()
                show(Display(done / runs, []))

        problem = None
        if request is not None:
            problem, _ = with_chosen_score(request.problem, request.seed, pilots.effort_for(job))
        job.doing("Preparing the runs")
        found = compute(problem, progress=progress) if problem else compute(progress=progress)
        show(finish(found)._replace(problem=problem, script=script.copy, state="done"))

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
        f'print(found.mean("t"), found.mean({formula!r}), *found.warnings, sep="\\n")',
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
        'print(found.thresholds, found.probabilities, *found.warnings, sep="\\n")',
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
