"""Jumps by the hundred, each at a cost that hardly grows with their number.

After a jump only the rates that it changes are worked out again (Gibson and Bruck's dependency
graph). One step of the chain takes jumps until one of them changes a variable that the event or
the score looks at, so the state is seldom copied, and yet no level or edge is passed unseen.

Rates of one shape, such as c·A·B, share their code, and all else is a table of numbers, which
`engine/firing.py` reads. The table begins with where each jump's entry lies, and an entry is

    whether it ends the step,
    the count of its changes, and the variable and the amount of each,
    the count of the rates that it changes, and where each one's record lies,
    the count of the groups that those are in, and the groups.

A rate's record is its jump, its shape, and the variable or the number in each of the shape's slots.
Each item has 64 bits: a float for an amount or a number, and otherwise an integer.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..declarations import Definition, Step
from ..formula import Node, evaluate, name, names_in, node, number, setting
from ..formula.algebra import ONE, ZERO
from ..formula.sites import at_site, packed, site_values
from ..formula.tree import fold, rebuilt, special, walk
from ..geometry.states import axes
from ..stepping import Point, Stepper

LONGEST_STEP = 64  # jumps
MOST_FOLLOWED = 16  # variables of a score; one with more is looked at only after each step
MOST_LANES = 16


class Rate(NamedTuple):
    shape: Node  # in the slots x0, k1, …: x for a variable, and k for a number
    slots: list[int]  # as the table holds them
    variables: list[int]


def is_network(problem: Definition, stepper: Stepper) -> bool:
    exact = (axis is None or axis.adds_exactly for axis in axes(problem.model))
    return stepper.keeps_together and all(exact)


def group_size(jumps: int) -> int:
    """The rates lie in a square, whose rows are summed."""
    return 2 ** max(math.ceil(math.log2(jumps) / 2), 3)


def memory_needed(variables: int, side: int) -> int:
    """By one lane: for the rates, their groups' sums, the state, and whether these are filled."""
    return side * (side + 1) + variables + 8 - variables % 8


def network_step(problem: Definition, stepper: Stepper, point: Point, time: Node) -> Step:
    formulas, state = problem.formulas, packed(point)
    rates = [_shaped(rate) for rate in stepper.exactly_at(point, time, formulas.rates)]
    shapes = list(dict.fromkeys(rate.shape for rate in rates))
    side = group_size(len(rates))

    left, most = number(math.inf), number(LONGEST_STEP)
    if problem.kind.has_clock:
        left = node("-", setting("horizon", problem.event.horizon or 0), time)
    if problem.kind.ends_at_edge:  # the rest of an ended path's block is wasted, so keep it short
        [has_ended] = stepper.at(point, time, [node("or", formulas.avoid, formulas.target)])
        most = node("where", has_ended, ONE, most)
    table = site_values(np.array(_table(problem, rates, shapes, side), np.int64).view(float))
    memory = site_values(np.zeros(MOST_LANES * memory_needed(state.size, side)))
    given = (
        state,
        table,
        memory,
        stepper.time_allowed(left),
        most,
        stepper.uniform(),
        stepper.uniform(),
    )
    fired = special("fire", given, state.size, payload=_program(tuple(shapes), side))

    wait, count = (special("fired", (fired,), output) for output in range(2))
    stepper.count_extra_moves(node("max", node("-", count, ONE), ZERO))
    if problem.kind.has_clock:
        wait = stepper.cut_short(wait, left)
    return Step([at_site(fired, place) for place in range(state.size)], wait)


class Program(NamedTuple):
    """All that the compiled code depends on."""

    shapes: tuple[Node, ...]
    side: int


_program = lru_cache(maxsize=64)(Program)  # equal ones must be one object, for the trees to be


def _bits(value: float) -> int:
    return int(np.float64(value).view(np.int64))


def _shaped(rate: Node) -> Rate:
    slots: dict[Node, Node] = {}
    moving: set[Node] = set()
    for part in walk([rate], lambda part: part.op == "site"):
        if part.op == "site" or not moving.isdisjoint(part.args):
            moving.add(part)

    def slot(part: Node) -> Node:
        if part.is_condition:
            return node(">", slot(node("where", part, ONE, ZERO)), ZERO)
        return slots.setdefault(part, name(f"{'x' if part in moving else 'k'}{len(slots)}"))

    def combine(current: Node, args: list[Node]) -> Node:
        if current.op == "site":
            return slot(current)
        if current not in moving or current.op == "whole power":
            return rebuilt(current, args)
        pairs = zip(current.args, args, strict=True)
        return rebuilt(current, [new if old in moving else slot(old) for old, new in pairs])

    shape = fold([rate], combine)[0] if rate in moving else slot(rate)
    values = [int(part.value) if part in moving else _bits(evaluate(part, {})) for part in slots]
    return Rate(shape, values, [int(part.value) for part in slots if part in moving])


def _followed(problem: Definition) -> np.ndarray:
    """Whether a change of each variable ends a step."""
    formulas, variables = problem.formulas, problem.model.variables
    seen = names_in(formulas.avoid, formulas.target, formulas.observable or ZERO)
    if len(scored := names_in(formulas.score or ZERO).intersection(variables)) <= MOST_FOLLOWED:
        seen |= scored
    return np.array([variable in seen for variable in variables])


def _table(problem: Definition, rates: Sequence[Rate], shapes: list[Node], side: int) -> list[int]:
    """After the places of the jumps' entries come those of two more: to do nothing, and to work
    out every rate.
    """
    table = [0] * (side * side + 2)
    records, kinds = [], {shape: kind for kind, shape in enumerate(shapes)}
    readers: list[list[int]] = [[] for _ in problem.model.variables]
    for jump, rate in enumerate(rates):
        records.append(len(table))
        table += [jump, kinds[rate.shape], *rate.slots]
        for variable in rate.variables:
            readers[variable].append(jump)

    def add_entry(place: int, ends: bool, changes: dict[int, int], stale: set[int]) -> None:
        # Rates of one shape come together, which spares the processor some wrong guesses.
        in_order = sorted(stale, key=lambda jump: kinds[rates[jump].shape])
        groups = {jump // side for jump in stale}
        table[place] = len(table)
        table.extend([ends, len(changes), *(one for pair in changes.items() for one in pair)])
        table.extend([len(stale), *(records[jump] for jump in in_order), len(groups), *groups])

    followed = _followed(problem)
    for place, change in enumerate(np.array([jump.change for jump in problem.model.jumps or ()])):
        moved = np.flatnonzero(change).tolist()
        stale = {jump for variable in moved for jump in readers[variable]}
        amounts = {variable: _bits(change[variable]) for variable in moved}
        add_entry(place, bool(followed[moved].any()), amounts, stale)
    add_entry(side * side, False, {}, set())
    add_entry(side * side + 1, False, {}, set(range(len(rates))))
    return table
