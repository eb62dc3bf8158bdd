"""A problem as a Markov chain with a height: the trees that the engine compiles.

Their names are the engine's own. `s0`, `s1`, … is the state, whose last entry counts the steps; `z0`, …
are a step's normals; and `c0`, … are constants, which can change without compiling again.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ..problem import Problem
from ..problem.formula import Node, name, node, number, substitute
from ..problem.formula.algebra import build
from ..problem.formula.names import TIME

LARGEST_STATE = 1e100
LARGEST_SCORE = 1e300


class Chain(NamedTuple):
    updates: tuple[Node, ...]  # the next state
    noises: int
    height: Node  # ξ; or +∞ in B, −∞ in A, and NaN where the path cannot go on
    unstable: Node  # 1 where a step overshoots and the next comes back further still, else 0
    constants: np.ndarray
    start: np.ndarray
    long_step: float  # a squared length that noise alone seldom makes


def _sum(terms: Iterable[Node]) -> Node:
    return reduce(lambda a, b: build("+", a, b), terms)


def _dot(left: Sequence[Node], right: Sequence[Node]) -> Node:
    return _sum(build("*", a, b) for a, b in zip(left, right, strict=True))


def euler_chain(problem: Problem, score: Node) -> Chain:
    model, formulas = problem.model, problem.formulas
    *position, clock = [name(f"s{row}") for row in range(problem.dimension + 1)]
    dt, amplitude, *parameters = [name(f"c{place}") for place in range(2 + len(problem.parameters))]
    normals = [name(f"z{column}") for column in range(len(formulas.sigma[0]))]

    def at(point: Sequence[Node], trees: Iterable[Node]) -> list[Node]:
        meanings = dict(zip([*model.variables, *problem.parameters], [*point, *parameters], strict=True))
        return substitute(trees, meanings | {TIME: node("*", clock, dt)})

    drift = at(position, formulas.drift)
    spread = [[build("*", entry, amplitude) for entry in at(position, row)] for row in formulas.sigma]
    # The drift comes last in the sum, since it takes longest and the next step waits for it.
    updates = [
        build("+", build("+", x, _dot(row, normals)), build("*", b, dt))
        for x, row, b in zip(position, spread, drift, strict=True)
    ]

    ahead = at([build("+", x, build("*", b, dt)) for x, b in zip(position, drift, strict=True)], formulas.drift)
    speed, variance = _dot(drift, drift), _sum(_dot(row, row) for row in spread)
    overshoots = node("<", node("+", _dot(drift, ahead), speed), number(0))
    outruns_noise = node(">", node("*", speed, node("*", dt, dt)), variance)

    noise = sum(float(problem.evaluate(entry, model.start)) ** 2 for row in formulas.sigma for entry in row)
    return Chain(
        (*updates, node("+", clock, number(1))),
        len(normals),
        _height(position, *at(position, (formulas.avoid, formulas.target, score))),
        node("where", node("and", overshoots, outruns_noise), number(1), number(0)),
        np.array([model.dt, math.sqrt(model.epsilon * model.dt), *problem.parameters.values()]),
        np.array([*model.start, 0.0]),
        6 * noise * model.epsilon * model.dt,
    )


def _height(position: Sequence[Node], avoid: Node, target: Node, score: Node) -> Node:
    # A typed score may be infinite, and must not be mistaken for A or B.
    height = node("where", node("<", score, number(-LARGEST_SCORE)), number(-LARGEST_SCORE), score)
    height = node("where", node(">", height, number(LARGEST_SCORE)), number(LARGEST_SCORE), height)
    height = node("where", avoid, number(-math.inf), node("where", target, number(math.inf), height))
    finite = node("<", _sum(node("abs", x) for x in position), number(LARGEST_STATE))
    return node("where", node("and", finite, node("not", node("and", avoid, target))), height, number(math.nan))
