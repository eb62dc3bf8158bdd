"""`raresim run`"""

from typing import Annotated

import typer

import raresim_core as rs

from ..problem.dynamics.reactions import reactions_of
from ..problem.wording import counted, readable, with_interval
from .options import Json, Settings, Source, read_problem
from .output import print_choice, print_json, print_paragraph, print_table, print_warnings
from .study_options import StudyOptions, with_study_options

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
    what = problem.kind.quantity(problem.event)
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
