"""`run`, `compare`, `sweep` and `rate_function`: means of independent runs; and `history`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, cast

from ..plans.plan import MIN_RUNS
from ..plans.runner import File, Runner, RunOptions
from ..problem import Problem
from ..problem.settings import read
from ..problem.values import whole
from ..running.ensemble import MAX_RUNS, Progress, read_seed
from ..running.extrapolation import finer_problems, limit_of
from ..running.recording import Table
from ..running.result import Result
from ..scores.replays import watch
from .candidates import Candidates, rate_variants, swept_key, variants
from .comparison import Comparison

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_RUNS = 200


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
    scheduler: "Client | str | None" = None,
    extrapolate: bool | float | None = None,
    **changes: object,
) -> Result:
    """Estimate a problem's event by the mean of independent runs.

    The result depends on the seed, and not on the threads or the cluster.

    Args:
        problem: What to estimate, and by which algorithm.
        runs: How many runs, one by default. With `until_error`, the most: a million by default.
        seed: Without it, one is drawn, and reported in the result.
        threads: All cores by default.
        progress: Called now and then with the number of runs done.
        until_error: Stop at this relative error, such as 0.05.
        min_runs: With `until_error`, never stop before this many runs.
        out: A file to save the study in as it runs (SQLite), or its runs if it ends in .csv.
        resume: Go on from the study in `out`. What is not given again is as it was.
        scheduler: A Dask client, or the address of its scheduler, to run on.
        extrapolate: Also run at two shorter time steps, and give the `limit` as dt → 0.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The estimate, with its error and its warnings. A run that fails raises nothing: the
        result's `status` tells of it.

    Raises:
        ProblemError: If an argument is wrong, the algorithm cannot run the problem, `out` cannot
            be used, or the cluster fails.

    Examples:
        >>> result = rs.run(rs.load("double-well"), runs=20, seed=1, epsilon=0.2)
        >>> result.status, result.runs
        ('ok', 20)
        >>> 0.01 < result.estimate < 0.1
        True
    """
    runner = Runner(
        runs,
        seed,
        threads=threads,
        progress=progress,
        until_error=until_error,
        min_runs=min_runs,
        out=out,
        resume=resume,
        scheduler=scheduler,
    )
    if "extrapolate" in problem.parameters and not isinstance(extrapolate, bool | None):
        # A number is meant for the model's own parameter of that name.
        changes["extrapolate"] = extrapolate
        extrapolate = False
    problem = problem.replace(changes)
    if extrapolate:
        return _with_limit(problem, runner)
    [only] = runner.carry_out([("", None, problem)], swept=None, default_runs=1)
    return only.result


def _with_limit(problem: Problem, runner: Runner) -> Result:
    finer = finer_problems(problem)
    candidates = runner.carry_out(finer, swept="dt" if len(finer) > 1 else None, default_runs=1)
    results = [candidate.result for candidate in candidates]
    limit = limit_of(results)
    return replace(results[0], limit=limit, _notes=(*results[0]._notes, *limit.doubts))


def _take_options(
    problem: Problem, runs: int | None, seed: int | None, keywords: dict[str, object]
) -> tuple[Problem, Runner]:
    """A keyword is an option of `run`, or else a change to the problem."""
    options = {word: keywords.pop(word) for word in RunOptions.__annotations__ if word in keywords}
    return problem.replace(keywords), Runner(runs, seed, **cast("RunOptions", options))


def compare(
    problem: Problem,
    candidates: Candidates,
    runs: int | None = None,
    seed: int | None = None,
    **options: object,
) -> Comparison:
    """Run up to six variants of a problem, and say which needs the least work.

    Args:
        problem: What the candidates vary.
        candidates: Each is a score, an algorithm, text such as "algorithm=fms; replicas=400", or
            a mapping of changes. To name them, give a mapping from labels to candidates.
        runs: How many runs of each, 200 by default.
        seed: Candidate i takes the seed `seed + i`. Without it, one is drawn.
        **options: Those of `run`, from `threads` to `scheduler`; and settings to change first, as
            for `Problem.replace`.

    Returns:
        The candidates' results side by side, with a `winner` if the data can tell.

    Raises:
        ProblemError: If a candidate is wrong, there are more than six, or as for `run`.

    Examples:
        >>> problem = rs.load("double-well", epsilon=0.2)
        >>> found = rs.compare(problem, {"few": "N=10", "many": "N=40"}, runs=5, seed=1)
        >>> [(one.label, one.result.problem.method.replicas) for one in found.candidates]
        [('few', 10), ('many', 40)]
    """
    problem, runner = _take_options(problem, runs, seed, options)
    return Comparison(runner.carry_out(variants(problem, candidates), None, DEFAULT_RUNS))


def sweep(
    problem: Problem,
    key: str,
    values: Iterable[float] | str,
    runs: int | None = None,
    seed: int | None = None,
    *,
    candidates: Candidates = ("",),
    **options: object,
) -> Comparison:
    """Run a problem, or each of its candidates, for several values of one setting.

    Args:
        problem: What is varied.
        key: A key such as "epsilon", "replicas" or "dt", or a parameter of the model.
        values: Up to 24 numbers, or text such as "0.1, 0.2". They are run in rising order.
        runs: How many runs at each value, 200 by default.
        seed: That of the first value. Each of the others takes the next.
        candidates: As for `compare`. By default, only the problem as it is.
        **options: Those of `run`, from `threads` to `scheduler`; and settings to change first, as
            for `Problem.replace`.

    Returns:
        A result for each candidate and value. Its `trends` set them beside theory.

    Raises:
        ProblemError: If there is no such setting, a value does not suit it, or as for `compare`.

    Examples:
        >>> found = rs.sweep(rs.load("double-well"), "epsilon", [0.3, 0.1], runs=5, seed=1)
        >>> [one.value for one in found.candidates]
        [0.1, 0.3]
        >>> found.results[0].estimate < found.results[1].estimate
        True
    """
    problem, runner = _take_options(problem, runs, seed, options)
    chosen = variants(problem, candidates, key, values)
    swept = swept_key(problem, key)
    return Comparison(runner.carry_out(chosen, swept, DEFAULT_RUNS), swept)


def rate_function(
    problem: Problem,
    thresholds: Iterable[float] | str | None = None,
    horizons: Iterable[float] | str | None = None,
    runs: int = 50,
    seed: int | None = None,
    **options: object,
) -> Comparison:
    """Estimate the rate function I(a) of a time average, from p ≈ exp(−T·I(a)) / √T.

    With the algorithm `cloning`, it also estimates the scaled cumulant generating function λ(k), at
    the tilt k that suits each threshold, or at the problem's own.

    Args:
        problem: Its event must be an observable above a threshold a, at a horizon T.
        thresholds: Up to six values of a. By default ½, ¾ and 1 times the problem's.
        horizons: At least two values of T. By default 1, 1½ and 2 times the problem's.
        runs: How many runs for each threshold and horizon.
        seed: That of the first of them. Each of the others takes the next.
        **options: Those of `run`, from `threads` to `scheduler`; and settings to change first, as
            for `Problem.replace`.

    Returns:
        A sweep of the horizon for each threshold. Its `rates` are a, I(a) and the error of I(a).
        With cloning, its `scgf` are k, λ(k) and the error of λ(k).

    Raises:
        ProblemError: If the event has no threshold, there is only one horizon, or as for `run`.

    Examples:
        >>> problem = rs.load("ou-average", replicas=20)
        >>> [(a, rate, error)] = rs.rate_function(problem, [1], [2, 6], runs=20, seed=1).rates
        >>> a, rate > 0
        (1.0, True)
    """
    problem, runner = _take_options(problem, runs, seed, options)
    chosen = rate_variants(problem, thresholds, horizons)
    return Comparison(runner.carry_out(chosen, "horizon", runs), "horizon")


def history(problem: Problem, seed: int, run: int = 0, *, every: int = 1) -> dict[str, Table]:
    """Replay one run, and give all that happened in it as tables.

    Args:
        problem: The problem that was run.
        seed: The seed that it was run with.
        run: Which run of that seed, counted from 0.
        every: Keep one point of the paths in this many.

    Returns:
        The tables `genealogy` and `paths`, each a dict of columns. The paths are those of the
        replicas alive at the end, or of all the particles. Weighted ensemble and cloning have a
        row in both for each walker at the end of each interval; in a long run, of every second or
        fourth, and so on. At equilibrium there is no genealogy.

    Raises:
        ProblemError: If an argument is wrong, or the paths have over five million points.

    Examples:
        >>> tables = rs.history(rs.load("double-well", replicas=10), seed=1, every=10)
        >>> list(tables["paths"])
        ['path no.', 'x', 't', 'score ξ']
    """
    every = read("every", whole(1, 10**9), every)
    recording = watch(problem, read_seed(seed), read("run", whole(0, MAX_RUNS), run))
    recording.finish()
    return recording.tables(every)
