"""`raresim loss`"""

import math

import numpy as np

import raresim_core as rs

from ..problem.first_score import PILOTED_SCORES
from .options import Json, Nodes, Settings, Source, read_problem
from .output import print_json, print_paragraph, print_table, print_warnings, progress_bar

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
            from ..scores.learning.effort import before_runs

            problem, _ = with_chosen_score(problem, 1, before_runs(None, progress))
        curve = rs.loss(problem, nodes=nodes)
    if json:
        print_json(curve.to_dict())
        return
    print_paragraph(f"{problem.name}: score {problem.method.score}")
    print_paragraph(f"U(x0, B) = {curve.cost:.4g}, and the grid's error is about {curve.error:.1g}")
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
