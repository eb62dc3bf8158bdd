"""`raresim judge`, `raresim improve` and `raresim clones`"""

from collections.abc import Iterable
from typing import Annotated, cast

import typer

import raresim_core as rs

from .options import Json, Nodes, Runs, Seed, Settings, Source, Threads, read_problem
from .output import print_columns, print_json, print_paragraph, progress_bar


def judge(
    source: Source,
    nodes: Nodes = 257,
    runs: Annotated[int, typer.Option(help="How many runs, where there is no grid.")] = 100,
    seed: Annotated[int, typer.Option(help="Of those runs.")] = 1,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Say why a score fails.

    It gives the conditions that the score meets, or without a grid the levels that its variance
    comes from.
    """
    with progress_bar(None, not json, "grids"):
        report = rs.judge(read_problem(source, settings), runs, seed, nodes=nodes, threads=threads)
    if json:
        print_json(report.to_dict())
        return
    if shares := report.shares:
        columns = {
            "from level": shares.levels[:-1],
            "variance": shares.parts,
            "ideal": shares.ideal,
        }
        print_columns(columns, most=16)
    for sentence in report.sentences:
        print_paragraph(sentence)


def improve(
    source: Source,
    goal: Annotated[str, typer.Option(help="What to lower: loss, or variance.")] = "loss",
    tune: Annotated[
        list[str] | None,
        typer.Option(help="A parameter to tune. By default, all of the score's own."),
    ] = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Tune the parameters of a score. One that has none gains linear and quadratic terms."""
    problem = read_problem(source, settings)
    with progress_bar(None, not json, "trials") as progress:
        found = rs.improve(
            problem, goal, tune=tune or None, progress=lambda done, _: progress(done)
        )
    if json:
        print_json(found.to_dict())
    else:
        print_paragraph(found.describe())


def clones(
    source: Source,
    runs: Runs = 300_000,
    epsilons: Annotated[str | None, typer.Option(help="Such as 0.3,0.2,0.1.")] = None,
    seed: Seed = None,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Check sup Loss by simulation: how often AMS with two replicas ends within one iteration."""
    problem = read_problem(source, settings)
    noises = cast("Iterable[float] | None", epsilons)  # it reads text too
    with progress_bar(None, not json) as progress:
        found = rs.two_clones(
            problem, runs, seed, epsilons=noises, threads=threads, progress=progress
        )
    if json:
        print_json(found.to_dict())
        return
    columns = {
        "ε": found.epsilons,
        "ε ln P": found.measured,
        "±": found.errors,
        "from the grid": found.predicted,
    }
    print_columns(columns)
    print_paragraph(found.describe())
