"""The running sum of a time average, as formulas for the chain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ....problem.formula import Node, node, number
from ....problem.formula.algebra import ONE, ZERO, build, total
from ....problem.formula.domains import undecided
from ....problem.stepping import Point, Stepper

BOTTOM = -1e300  # stands for ln 0
SMALLEST_EXPONENT = -600  # a result near underflow is a hundred times slower to compute


class Share(NamedTuple):
    """A point's share of the coldest temperature, `factor · exp(log)`."""

    point: Point
    factor: Node = ONE
    log: Node = ZERO


class Sum(NamedTuple):
    """`total · exp(top)`, so that it cannot underflow."""

    total: Node
    top: Node


def clamped_exp(exponent: Node) -> Node:
    return node("exp", node("max", exponent, number(SMALLEST_EXPONENT)))


def added(
    stepper: Stepper, running: Sum, shares: Sequence[Share], counts: Node, is_risk: bool
) -> Sum:
    """The running sum after one more step. It grows only where `counts` holds."""
    formulas, terms = stepper.formulas, []
    for point, factor, log in shares:
        value, inside = stepper.at(point, ZERO, [formulas.observable or ONE, formulas.target])
        if is_risk:
            value, log = ONE, build("-", log, node("/", value, stepper.epsilon))
        wanted = counts if formulas.observable else node("and", counts, inside)
        counted = node("where", wanted, build("*", factor, value), ZERO)
        if (doubt := undecided(formulas.target, stepper.varying)) is not None:
            [in_doubt] = stepper.at(point, ZERO, [doubt])
            counted = node("where", in_doubt, number(math.nan), counted)
        if len(shares) == 1 and log is ZERO:  # a plain sum needs no scale
            return Sum(node("+", running.total, counted), ZERO)
        terms.append(Sum(counted, node("where", wanted, log, number(BOTTOM))))

    top = running.top
    for term in terms:
        top = node("where", node(">", term.top, top), term.top, top)
    rescaled = (
        node("*", term.total, clamped_exp(node("-", term.top, top))) for term in [running, *terms]
    )
    return Sum(total(rescaled), top)
