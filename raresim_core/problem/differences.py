"""How far apart to take the differences that give a Python function its slopes."""

import math

from .formula import Node, node, setting
from .formula.algebra import ZERO
from .keys import Model

OF_A_STEP = 0.01
OF_THE_WINDOW = 3e-6


def difference_gaps(model: Model, first_steps: list[Node]) -> tuple[Node, ...]:
    """For each variable, a small share of one step, since a path feels nothing finer."""
    gaps = []
    for place, (variable, step) in enumerate(zip(model.variables, first_steps, strict=True)):
        usual = node("*", setting("share of a step", OF_A_STEP), step)
        if model.window is None:
            size = (
                abs(model.start[place])
                or max(map(abs, model.start))
                or math.sqrt(model.epsilon * (model.dt or 1))
            )
        else:
            size = model.window[place][1] - model.window[place][0]
        by_size = setting(f"gap in {variable}", OF_THE_WINDOW * size)
        if model.window is not None:
            # Very short steps would leave too few digits, so the window has a say, up to a tenth of
            # a step.
            usual = node(
                "min", by_size, node("*", setting("longest share of a step", 10 * OF_A_STEP), step)
            )
        gaps.append(node("where", node(">", step, ZERO), usual, by_size))
    return tuple(gaps)
