"""`raresim tables`"""

from typing import TYPE_CHECKING, Annotated

import typer

from .options import Json, Threads
from .output import cell, print_json

if TYPE_CHECKING:
    from ..running.result import Result
    from ..studies.published import Entry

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
