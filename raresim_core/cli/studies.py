"""The commands that make and read studies, from `run` to `export`."""

from pathlib import Path
from typing import Annotated

import typer

import raresim_core as rs

from ..problem import ProblemError, values
from ..problem.dynamics.reactions import reactions_of
from ..problem.errors import file_name
from ..problem.settings import read
from ..problem.wording import counted, readable, with_interval
from .options import (
    Candidates,
    Json,
    Runs,
    Seed,
    Settings,
    Source,
    StudyOptions,
    Threads,
    read_problem,
    with_study_options,
)
from .output import (
    FileOutput,
    cell,
    print_choice,
    print_columns,
    print_json,
    print_paragraph,
    print_table,
    print_warnings,
    progress_bar,
)

# `raresim run`

MOST_REACTIONS = 8  # that are shown with their rates, to make mass action plain
MEASURES = {
    "exact": "by quadrature",
    "burn_in_time": "burn-in time",
    "decay_rate": "decay rate (2 is best)",
    "steps_a_run": "steps a run",
    "largest_population": "largest population",
    "flux": "cycles in unit time",
    "cycle_chance": "chance of B in a cycle",
    "bin_count": "bins",
    "bin_walkers": "walkers in each",
    "interval_time": "resampled every",
    "run_time": "run time",
    "tilt": "tilt",
    "ramp_time": "ramp",
    "ending_share": "share q that ends above",
}


Extrapolate = Annotated[
    bool,
    typer.Option(
        "--extrapolate", help="Also run at two shorter time steps, for the limit as dt → 0."
    ),
]


@with_study_options
def run(
    source: Source,
    study: StudyOptions,
    extrapolate: Extrapolate = False,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Estimate the probability or the rate of a problem's event, from one run by default."""
    problem = read_problem(source, settings)
    total = None if study.until_error or extrapolate else study.runs
    with study.running(json, total) as options:
        result = rs.run(problem, study.runs, study.seed, extrapolate=extrapolate, **options)
    if json:
        print_json(result.to_dict())
    else:
        print_summary(result)
    if result.status != "ok":
        raise typer.Exit(1)


def print_summary(result: "rs.Result") -> None:
    from ..studies.comparison import estimate_and_interval

    problem = result.problem
    runs = counted(result.runs, "run")
    print_paragraph(f"{problem.name}: {runs} of {problem.method.algorithm}, seed {result.seed}")
    what = problem.quantity.name
    estimate, interval = estimate_and_interval(result)
    rows = [(what, estimate if result.status == "ok" else f"none: {result.status}")]
    if interval:
        rows.append(("95% interval", interval))
    if result.limit is not None:
        rows.append(("as dt → 0", result.limit.headline))
    if result.mean_time is not None and result.duration is not None:
        rows.append(("mean time", with_interval(result.mean_time, result.mean_time_interval)))
        rows.append(("crossing lasts", with_interval(result.duration, result.duration_interval)))
    rows += [
        (MEASURES[name], readable(value))
        for name, value in result.measures.items()
        if name in MEASURES
    ]
    rows.append(("work", f"{readable(result.steps)} steps in {result.seconds:.2f} s"))
    reactions = reactions_of(problem)
    if len(reactions) <= MOST_REACTIONS and any(one.constant for one in reactions):
        rows += [(one.equation, f"at the rate {one.rate_text}") for one in reactions]
    if result.pilot_steps:
        rows.append(("pilots", f"{readable(result.pilot_steps)} steps, which do not count"))
    print_table(rows)
    print_choice(result.choice)
    print_warnings(result.warnings)


# `raresim compare`, `raresim sweep` and `raresim rate-function`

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


def rate_function(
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


# `raresim paths` and `raresim tail`


def paths(
    source: Source,
    mean: Annotated[
        list[str] | None, typer.Option(metavar="FORMULA", help="Average it at the paths' ends.")
    ] = None,
    runs: Runs = 50,
    seed: Seed = None,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """The paths that reach the event: their density, their durations, and means at their ends."""
    problem = read_problem(source, settings)
    with progress_bar(runs, not json) as progress:
        found = rs.reactive_paths(problem, runs, seed, threads=threads, progress=progress)
    means = {formula: found.mean(formula) for formula in ["t", *(mean or [])]}
    if json:
        fields = {
            formula: {"mean": value, "standard_error": error}
            for formula, (value, error) in means.items()
        }
        print_json(found.to_dict() | {"means": fields})
        return
    print_paragraph(
        f"{problem.name}: means at the ends of reactive paths, where t is the duration; "
        f"seed {found.seed}"
    )
    print_table(
        [(formula, f"{cell(value)} ± {cell(error)}") for formula, (value, error) in means.items()]
    )
    print_choice(found.choice)
    print_warnings(found.warnings)


def tail(
    source: Source,
    at: Annotated[str | None, typer.Option(help="The thresholds, such as 1,2,3.")] = None,
    runs: Runs = 100,
    seed: Seed = None,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """The probability of every threshold on the way to the event, and an exit's return times."""
    problem = read_problem(source, settings)
    with progress_bar(runs, not json) as progress:
        found = rs.tail(problem, runs, seed, at=at, threads=threads, progress=progress)
    if json:
        print_json(found.to_dict())
        return
    columns = {
        "threshold": found.thresholds,
        problem.quantity.name: found.probabilities,
        "± %": 100 * found.relative_errors,
    }
    if found.return_times is not None and found.return_time_errors is not None:
        columns |= {"return time": found.return_times, "± % of it": 100 * found.return_time_errors}
    print_columns(columns)
    print_choice(found.choice)
    print_warnings(found.warnings)


# `raresim export`

TABLES = ("summary", "runs", "genealogy", "paths")


def export(
    study: Annotated[str, typer.Argument(help="A file that --out saved.")],
    table: Annotated[
        str, typer.Argument(help="summary; or as CSV, runs, or one run's genealogy or paths.")
    ] = "summary",
    run: Annotated[int, typer.Option(help="Which run's genealogy or paths.")] = 0,
    candidate: Annotated[int, typer.Option(help="Of which candidate, counted from 0.")] = 0,
    every: Annotated[int, typer.Option(help="Keep one point of the paths in this many.")] = 1,
    out: Annotated[
        Path | None, typer.Option(help="Write the CSV here, not to standard output.")
    ] = None,
    json: Json = False,
) -> None:
    """Show a saved study, or write part of it as CSV."""
    from ..plans.exports import dump_csv, runs_table, write_csv

    table = read("TABLE", values.one_of(TABLES), table)
    saved = rs.load_study(study)
    if table == "summary":
        report(saved, json)
        return
    if out is not None and out.exists():
        raise ProblemError(
            "--out", f"{file_name(out)} exists, and is left as it is. Choose another name."
        )
    result = saved.results[read("--candidate", values.whole(0, len(saved.results) - 1), candidate)]
    if table == "runs":
        tables = {"runs": runs_table(saved.candidates, saved.swept)}
    else:
        tables = rs.history(result.problem, result.seed, run, every=every)
    if table not in tables:
        raise ProblemError("TABLE", "A run at equilibrium has no genealogy. Ask for its paths.")
    if out is None:
        dump_csv(tables[table], FileOutput())
    else:
        write_csv(tables[table], out)
