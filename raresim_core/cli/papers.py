"""The commands that follow the papers: `ideal`, `ladder` and `tables`."""

from typing import TYPE_CHECKING, Annotated

import typer

import raresim_core as rs

from .options import Json, Runs, Seed, Settings, Source, Threads, read_problem, with_slips_told
from .output import cell, print_json, print_paragraph, progress_bar

if TYPE_CHECKING:
    from ..running.result import Result
    from ..studies.published import Entry


# `raresim ideal`


def ideal(
    distribution: Annotated[
        str, typer.Argument(help="A continuous law of scipy.stats, such as norm or 'gamma(2)'.")
    ],
    threshold: Annotated[float, typer.Argument(help="The event is that X exceeds it.")],
    replicas: int = 100,
    kill: int = 1,
    runs: Runs = 1000,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """AMS with exact conditional sampling: the best that any score can do."""
    with progress_bar(runs, not json) as progress:
        found = rs.ideal(distribution, threshold, replicas, kill, runs, seed, progress=progress)
    if json:
        print_json(found.to_dict())
    else:
        print_paragraph(found.describe())


# `raresim ladder`


def ladder(source: Source, settings: Settings = None, json: Json = False) -> None:
    """The best temperatures for two wells, and the decay rate of the problem's own."""
    found = rs.ladder(with_slips_told(read_problem(source, settings)))
    if json:
        print_json(found.to_dict())
        return
    wells = " and ".join(f"{well:.4g}" for well in found.wells)
    print_paragraph(
        f"The wells are at {wells}, {found.deep:.4g} and {found.shallow:.4g} below the barrier."
    )
    print_paragraph(found.describe())


# `raresim tables`

HEADINGS = ("Table", "Setting", "Paper", "Exact", "Ours", "Runs", "Remark")


def tables(
    full: Annotated[
        bool, typer.Option("--full", help="As many runs as the papers used, which takes hours.")
    ] = False,
    only: Annotated[
        list[str] | None, typer.Option(help="Just this table, such as VII or 4.")
    ] = None,
    seed: int = 1,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Recompute the papers' tables, as Markdown.

    They are those of Bréhier and Lelièvre, and of Buijsrogge, Dupuis and Snarski.
    """
    from ..studies.published import recompute

    recomputed = recompute(full, only, seed, threads)
    if json:
        print_json({"entries": [_fields(entry, result) for entry, result in recomputed]})
        return
    print(f"| {' | '.join(HEADINGS)} |")
    print("|" + "---|" * len(HEADINGS))
    for entry, result in recomputed:
        print(f"| {' | '.join(_cells(entry, result))} |", flush=True)


def _fields(entry: "Entry", result: "Result") -> dict[str, object]:
    return {
        "table": entry.table,
        "setting": entry.setting,
        "paper": entry.paper,
        "exact": entry.exact,
        **result.to_dict(),
    }


def _cells(entry: "Entry", result: "Result") -> list[str]:
    remarks = []
    if result.doubted:
        remarks.append("skewed" if result.skewed else "doubted")
    if result.status != "ok":
        remarks.append(result.status)
    if "decay_rate" in result.measures:
        remarks.append(f"decay {result.measures['decay_rate']:.2f}")
        remarks.append(f"{cell(result.measures['steps_a_run'])} steps")
    return [
        entry.table,
        entry.setting,
        cell(entry.paper),
        cell(entry.exact),
        result.headline,
        f"{result.runs:,}",
        ", ".join(remarks),
    ]
