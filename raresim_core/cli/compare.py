"""`raresim compare`, `raresim sweep` and `raresim rate`"""

from typing import Annotated

import typer

import raresim_core as rs

from ..problem import values
from ..problem.settings import read
from .options import Candidates, Json, Runs, Seed, Settings, Source, Threads, read_problem
from .output import (
    print_choice,
    print_columns,
    print_json,
    print_paragraph,
    print_table,
    print_warnings,
    progress_bar,
)
from .study_options import StudyOptions, with_study_options

TABULATED = 5  # a trend's first columns, which the table of candidates has shown already


@with_study_options
def compare(
    source: Source,
    *,
    candidates: Candidates = None,
    study: StudyOptions,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Put up to six candidates side by side, by default the problem's own scores.

    Each has 200 runs unless --runs is given.
    """
    from ..studies.candidates import suggestions

    problem = read_problem(source, settings)
    chosen = candidates or next(iter(suggestions(problem).values()))
    with study.running(json) as options:
        comparison = rs.compare(problem, chosen, study.runs, study.seed, **options)
    report(comparison, json)


@with_study_options
def sweep(
    source: Source,
    key: Annotated[
        str,
        typer.Argument(help="epsilon, replicas, kill, dt, horizon, another key, or a parameter."),
    ],
    numbers: Annotated[str, typer.Argument(metavar="VALUES", help="Such as 0.04,0.03,0.02.")],
    *,
    candidates: Candidates = None,
    study: StudyOptions,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Run a problem, or each candidate, for several values of one setting."""
    problem = read_problem(source, settings)
    swept = read("VALUES", values.reals, numbers)
    with study.running(json) as options:
        comparison = rs.sweep(
            problem, key, swept, study.runs, study.seed, candidates=candidates or [""], **options
        )
    report(comparison, json)


def rate(
    source: Source,
    horizons: Annotated[
        str | None, typer.Option(help="Such as 10,20,40. By default up to twice the problem's.")
    ] = None,
    thresholds: Annotated[str | None, typer.Option(help="Up to six, such as 0.4,0.6,0.8.")] = None,
    runs: Runs = 50,
    seed: Seed = None,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """The rate function of a time average, from how ln p falls with the horizon.

    With --set algorithm=cloning, it also gives the scaled cumulant generating function.
    """
    problem = read_problem(source, settings)
    with progress_bar(None, not json) as progress:
        comparison = rs.rate_function(
            problem, thresholds, horizons, runs, seed, threads=threads, progress=progress
        )
    report(comparison, json)


def report(comparison: "rs.Comparison", json: bool) -> None:
    if json:
        print_json(comparison.to_dict())
    else:
        print_table(comparison.table())
        for trend in comparison.trends.values():
            names = list(trend.columns)[TABULATED:]
            extra = {name.replace("_", " "): trend.columns[name] for name in names}
            if extra:
                print_columns({comparison.swept or "": trend.values, **extra}, most=24)
        for candidate in comparison.candidates:
            print_choice(candidate.result.choice, comparison.title(candidate))
        print_paragraph(comparison.verdict)
        print_warnings(comparison.warnings)
    if any(result.status != "ok" for result in comparison.results):
        raise typer.Exit(1)
