"""`raresim ideal`"""

from typing import Annotated

import typer

import raresim_core as rs

from .options import Json, Runs, Seed
from .output import print_json, print_paragraph, progress_bar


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
