"""`raresim run`"""

from typing import Annotated

import typer

import raresim_core as rs

from ..problem.wording import counted, readable, scientific
from .options import Json, Seed, Settings, Source, Threads, read_problem
from .output import print_json, print_paragraph, print_table, print_warnings, progress_bar


def run(
    source: Source,
    runs: Annotated[int, typer.Option(help="How many independent runs to average.")] = 1,
    seed: Seed = None,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Estimate the probability of a problem's event."""
    problem = read_problem(source, settings)
    with progress_bar(runs, not json) as progress:
        result = rs.run(problem, runs, seed, threads=threads, progress=progress)
    if json:
        print_json(result.to_dict())
    else:
        print_summary(result)
    if result.status != "ok":
        raise typer.Exit(1)


def print_summary(result: "rs.Result") -> None:
    method = result.problem.method
    print_paragraph(f"{result.problem.name}: {counted(result.runs, 'run')} of {method.algorithm}, seed {result.seed}")
    rows = [("probability", result.describe() if result.status == "ok" else f"none: {result.status}")]
    if result.log10_interval:
        rows.append(("95% interval", " to ".join(map(scientific, result.log10_interval))))
    rows.append(("work", f"{readable(result.steps)} steps in {result.seconds:.2f} s"))
    print_table(rows)
    print_warnings(result.warnings)
