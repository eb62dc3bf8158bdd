"""`raresim export`"""

from pathlib import Path
from typing import Annotated

import typer

import raresim_core as rs

from ..problem import ProblemError, values
from ..problem.errors import file_name
from ..problem.settings import read
from .compare import report
from .options import Json
from .streams import FileOutput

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
