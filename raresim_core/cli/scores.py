"""The commands that judge a score: `judge`, `improve`, `two-clones`, `loss` and `predict`."""

import math
from collections.abc import Iterable
from json import dumps
from pathlib import Path
from typing import Annotated, cast

import numpy as np
import typer

import raresim_core as rs

from ..problem import ProblemError
from ..problem.errors import file_name
from ..problem.first_score import PILOTED_SCORES
from ..problem.formula.parser import MAX_LENGTH
from .options import (
    Json,
    Nodes,
    Runs,
    Seed,
    Settings,
    Source,
    Threads,
    read_problem,
    with_slips_told,
)
from .output import (
    cell,
    print_columns,
    print_json,
    print_paragraph,
    print_table,
    print_warnings,
    printable,
    progress_bar,
)

# `raresim judge`, `raresim improve` and `raresim two-clones`


def judge(
    source: Source,
    nodes: Nodes = 257,
    runs: Annotated[int, typer.Option(help="How many runs, where there is no grid.")] = 100,
    seed: Annotated[int, typer.Option(help="Of those runs.")] = 1,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Grade a score, and say why it fails.

    It gives the conditions that the score meets. Without a grid it sets the score beside a learned
    one, and gives what it misses and the levels that its variance comes from.
    """
    with progress_bar(None, not json, "grids"):
        report = rs.judge(read_problem(source, settings), runs, seed, nodes=nodes, threads=threads)
    if json:
        print_json(report.to_dict())
        return
    assessment = report.assessment
    if assessment and (shares := assessment.shares):
        epsilon = assessment.problem.model.epsilon
        columns = {
            "from level": shares.levels[:-1],
            "variance": shares.parts,
            "ideal": shares.ideal,
            "Loss at this ε": (assessment.loss / epsilon).round(3) * epsilon,  # the rest is noise
        }
        print_paragraph("By level, from the learned committor:")
        print_columns(columns, most=24)
    elif shares := report.shares:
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
    learn: Annotated[
        bool, typer.Option("--learn", help="Learn a score, even where one could be tuned.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Of the pilot runs that a score is learned from.")] = 1,
    threads: Threads = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the better problem here.")
    ] = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Find a better score: tune a typed one on a grid, or else learn one from pilot runs."""
    from ..running.ensemble import read_seed
    from ..scores.improvement import better_score
    from ..scores.learning.effort import Effort

    problem = with_slips_told(read_problem(source, settings))
    if out is not None and (out.exists() or not out.parent.is_dir()):
        message = f"{file_name(out)} exists, or its folder does not. Choose another name."
        raise ProblemError("--out", message)
    with progress_bar(None, not json, "trials") as progress:
        effort = Effort.heard_by(progress, threads)
        found = better_score(
            problem,
            goal,
            tune or None,
            lambda done, _: progress(done),
            learn,
            read_seed(seed),
            effort,
        )
    if out is not None:
        with out.open("x", encoding="utf-8") as file:
            file.write(found.problem.to_toml())
    if json:
        print_json(found.to_dict())
    else:
        print_paragraph(found.describe() + (" Add --learn to try." if found.is_poor else ""))
        if found.choice and found.problem != found.original:
            _print_learned(found, out)


def _print_learned(found: "rs.Improvement", out: Path | None) -> None:
    print_table(
        [
            ("", "before", "after"),
            ("relative variance", cell(found.before), cell(found.after)),
            ("seconds for 10%, as counted", cell(found.work_before), cell(found.work_after)),
        ]
    )
    if out is not None:
        print_paragraph(f"The problem with that score is in {file_name(out)}.")
    elif len(found.formula) <= MAX_LENGTH:
        print(f"score = {dumps(printable(found.formula))}")
    else:
        print_paragraph("It is too long to type. Save it with --out.")


def two_clones(
    source: Source,
    runs: Runs = 300_000,
    epsilons: Annotated[str | None, typer.Option(help="Such as 0.3,0.2,0.1.")] = None,
    seed: Seed = None,
    threads: Threads = None,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Check sup Loss by simulation: how often AMS with two replicas ends within one iteration."""
    problem = with_slips_told(read_problem(source, settings))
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


# `raresim loss`

ROWS = 12
BAR = 40  # letters, for a loss as large as the whole cost


def _to_scale(part: float, cost: float) -> str:
    """To four figures of the whole cost, in whatever unit that is."""
    power = math.floor(math.log10(cost)) if cost > 0 else 0
    if -3 <= power <= 3:
        return f"{part:.{3 - power}f}"
    return f"{part / 10.0**power:.3f}e{power:+03d}"


def loss(
    source: Source,
    nodes: Nodes = 257,
    settings: Settings = None,
    json: Json = False,
) -> None:
    """Judge a problem's score by Loss(l), without simulating."""
    problem = read_problem(source, settings)
    with progress_bar(None, not json, "grids") as progress:
        if problem.score_name in PILOTED_SCORES:
            from ..scores.choosing import with_chosen_score
            from ..scores.learning.effort import Effort

            problem, _ = with_chosen_score(problem, 1, Effort.heard_by(progress))
        curve = rs.loss(problem, nodes=nodes)
    if json:
        print_json(curve.to_dict())
        return
    print_paragraph(f"{problem.name}: score {problem.method.score}")
    print_paragraph(f"U(x0, B) = {curve.cost:.4g}, with an error of about {curve.error:.1g}")
    print_table(_rows(curve))
    print_paragraph(curve.verdict)
    print_warnings(curve.warnings)


def _rows(curve: "rs.Loss") -> list[list[str]]:
    """Evenly spaced levels and the worst one, each with a bar of its two kinds of loss."""
    spaced = np.linspace(0, len(curve.levels) - 1, ROWS).astype(int)
    rows = [["level", "Loss", "Loss_U", "Loss_O", ""]]
    for at in np.union1d(spaced, [curve.loss.argmax()]):
        under, over = curve.loss_under[at], curve.loss_over[at]
        losses = [_to_scale(part, curve.cost) for part in (curve.loss[at], under, over)]
        bar = _bar("U", under, curve.cost) + _bar("O", over, curve.cost)
        rows.append([f"{curve.levels[at]:.4g}", *losses, bar])
    return rows


def _bar(letter: str, part: float, cost: float) -> str:
    return letter * round(BAR * part / (cost or 1))


# `raresim predict`


def predict(
    source: Source, nodes: Nodes = 257, settings: Settings = None, json: Json = False
) -> None:
    """The probability or the mean time, and the work that splitting will need, from equations."""
    from ..methods import Crude, algorithm_of

    problem = read_problem(source, settings)
    with progress_bar(None, not json, "equations"):
        found = rs.predict(problem, nodes=nodes)
    if json:
        print_json(found.to_dict())
        return
    seconds = f" That is about {found.seconds():.2g} s on one core." if found.replicas else ""
    print_paragraph(f"{problem.name}: {found.headline}{seconds}")
    if found.replicas and algorithm_of(problem) is not Crude:
        print_paragraph(found.shares.describe())
    print_warnings(found.warnings)
