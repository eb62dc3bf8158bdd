"""`raresim paths` and `raresim tail`"""

from typing import Annotated

import typer

import raresim_core as rs

from .options import Json, Runs, Seed, Settings, Source, Threads, read_problem
from .output import (
    cell,
    print_choice,
    print_columns,
    print_json,
    print_paragraph,
    print_table,
    print_warnings,
    progress_bar,
)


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
