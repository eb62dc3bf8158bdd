"""`raresim compare`, `raresim sweep` and `raresim rate`"""

from typing import Annotated, Any

import typer

import raresim_core as rs

from ..problem import values
from ..problem.settings import read
from . import options
from .options import Json, Seed, Settings, Source, Threads, read_problem
from .output import (
    print_columns,
    print_json,
    print_paragraph,
    print_table,
    print_warnings,
    progress_bar,
)
from .run import interruptible


def compare(
    source: Source,
    candidates: options.Candidates = None,
    runs: options.StudyRuns = None,
    seed: Seed = None,
    threads: Threads = None,
    until_error: options.UntilError = None,
    min_runs: options.MinRuns = 50,
    out: options.Out = None,
    resume: options.Resume = False,
    scheduler: options.Scheduler = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Put up to six candidates side by side, by default the problem's own scores, with 200 runs each."""
    from ..studies.candidates import suggestions

    problem = read_problem(source, settings)
    chosen = candidates or next(iter(suggestions(problem).values()))
    how = {
        "until_error": until_error,
        "min_runs": min_runs,
        "out": out,
        "resume": resume,
        "scheduler": scheduler,
    }
    with interruptible(out), progress_bar(None, not json) as progress:
        report(
            rs.compare(problem, chosen, runs, seed, threads=threads, progress=progress, **how), json
        )


def sweep(
    source: Source,
    key: Annotated[
        str,
        typer.Argument(help="epsilon, replicas, kill, dt, horizon, another key, or a parameter."),
    ],
    numbers: Annotated[str, typer.Argument(metavar="VALUES", help="Such as 0.04,0.03,0.02.")],
    candidates: options.Candidates = None,
    runs: options.StudyRuns = None,
    seed: Seed = None,
    threads: Threads = None,
    until_error: options.UntilError = None,
    min_runs: options.MinRuns = 50,
    out: options.Out = None,
    resume: options.Resume = False,
    scheduler: options.Scheduler = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Run a problem, or each candidate, for several values of one setting."""
    problem, swept = read_problem(source, settings), read("VALUES", values.reals, numbers)
    how = {
        "until_error": until_error,
        "min_runs": min_runs,
        "out": out,
        "resume": resume,
        "scheduler": scheduler,
    }
    with interruptible(out), progress_bar(None, not json) as progress:
        found = rs.sweep(
            problem,
            key,
            swept,
            runs,
            seed,
            candidates=candidates or [""],
            threads=threads,
            progress=progress,
            **how,
        )
    report(found, json)


def rate(
    source: Source,
    horizons: Annotated[
        str | None, typer.Option(help="Such as 10,20,40. By default up to twice the problem's.")
    ] = None,
    thresholds: Annotated[str | None, typer.Option(help="Up to six, such as 0.4,0.6,0.8.")] = None,
    runs: options.Runs = 50,
    seed: Seed = None,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """The rate function of a time average, from how ln p falls with the horizon."""
    given: tuple[Any, Any] = thresholds, horizons
    with progress_bar(None, not json) as progress:
        found = rs.rate_function(
            read_problem(source, settings), *given, runs, seed, threads=threads, progress=progress
        )
    report(found, json)


def report(comparison: "rs.Comparison", json: bool) -> None:
    if json:
        print_json(comparison.to_dict())
    else:
        print_table(comparison.table())
        for trend in comparison.trends.values():
            extra = {
                name.replace("_", " "): trend.columns[name] for name in list(trend.columns)[5:]
            }
            if extra:
                print_columns({comparison.swept or "": trend.values, **extra}, 24)
        print_paragraph(comparison.verdict)
        print_warnings(comparison.warnings)
    if any(result.status != "ok" for result in comparison.results):
        raise typer.Exit(1)
