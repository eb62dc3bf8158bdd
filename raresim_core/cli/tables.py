"""`raresim tables`"""

from typing import Annotated

import typer

from .options import Json, Threads
from .output import cell, print_json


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
    """Recompute the tables of Bréhier and Lelièvre, and of Buijsrogge, Dupuis and Snarski, as Markdown."""
    from ..studies.published import recompute

    found = []
    if not json:
        print(
            "| Table | Setting | Paper | Exact | Ours | Runs | Remark |\n|---|---|---|---|---|---|---|"
        )
    for entry, result in recompute(full, only, seed, threads):
        found.append(
            {
                "table": entry.table,
                "setting": entry.setting,
                "paper": entry.paper,
                "exact": entry.exact,
            }
            | result.to_dict()
        )
        if not json:
            remarks = ["skewed"] * result.skewed + [result.status] * (result.status != "ok")
            if "decay_rate" in result.measures:
                remarks += [
                    f"decay {result.measures['decay_rate']:.2f}",
                    f"{cell(result.measures['steps_a_run'])} steps",
                ]
            cells = (
                entry.table,
                entry.setting,
                cell(entry.paper),
                cell(entry.exact),
                result.describe(),
                f"{result.runs:,}",
            )
            print(f"| {' | '.join(cells)} | {', '.join(remarks)} |", flush=True)
    if json:
        print_json({"entries": found})
