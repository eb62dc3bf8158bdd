"""`raresim run`"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer

import raresim_core as rs

from ..problem.wording import counted, readable, scientific
from . import options
from .options import Json, Seed, Settings, Source, Threads, read_problem
from .output import print_json, print_paragraph, print_table, print_warnings, progress_bar

MEASURES = {
    "exact": "by quadrature",
    "burn_in_time": "burn-in time",
    "decay_rate": "decay rate (2 is best)",
    "steps_a_run": "steps a run",
    "largest_population": "largest population",
    "ending_share": "share q that ends above",
}


def run(
    source: Source,
    runs: options.StudyRuns = None,
    seed: Seed = None,
    threads: Threads = None,
    until_error: options.UntilError = None,
    min_runs: options.MinRuns = 50,
    out: options.Out = None,
    resume: options.Resume = False,
    scheduler: options.Scheduler = None,
    extrapolate: options.Extrapolate = False,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Estimate the probability of a problem's event, from one run by default."""
    problem = read_problem(source, settings)
    with (
        interruptible(out),
        progress_bar(None if until_error or extrapolate else runs, not json) as progress,
    ):
        result = rs.run(
            problem, runs, seed, threads=threads, progress=progress, until_error=until_error, min_runs=min_runs,
            out=out, resume=resume, scheduler=scheduler, extrapolate=extrapolate,
        )  # fmt: skip
    if json:
        print_json(result.to_dict())
    else:
        print_summary(result)
    if result.status != "ok":
        raise typer.Exit(1)


@contextmanager
def interruptible(out: str | None) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        kept = f" The finished runs are in {out}." + " Add --resume to go on." * (
            not str(out).lower().endswith(".csv")
        )
        print("raresim: stopped." + kept * bool(out), file=sys.stderr)
        raise typer.Exit(130) from None


def print_summary(result: "rs.Result") -> None:
    problem = result.problem
    print_paragraph(
        f"{problem.name}: {counted(result.runs, 'run')} of {problem.method.algorithm}, seed {result.seed}"
    )
    what = (
        "mean"
        if problem.event.kind == "stationary" and problem.formulas.observable
        else "probability"
    )
    rows = [(what, result.describe() if result.status == "ok" else f"none: {result.status}")]
    if result.log10_interval:
        rows.append(("95% interval", " to ".join(map(scientific, result.log10_interval))))
    elif result.interval:
        rows.append(("95% interval", " to ".join(map(readable, result.interval))))
    if result.limit is not None:
        rows.append(("as dt → 0", result.limit.describe()))
    rows += [
        (MEASURES[name], readable(value))
        for name, value in result.measures.items()
        if name in MEASURES
    ]
    rows.append(("work", f"{readable(result.steps)} steps in {result.seconds:.2f} s"))
    print_table(rows)
    print_warnings(result.warnings)
