"""A formula that finds a state in a list, so that a value for each state can be compiled.

The states seldom fill a box. So the variables that conservation laws fix are left out, and the
rest are taken one at a time, as in a trie: those so far give a slot, which tells the range of the
next and where its slots begin. A point that is not listed gets the slot of a state nearby.
"""

from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...problem.formula import Node, name, node, number, setting
from ...problem.formula.algebra import ZERO, build
from ...problem.geometry.states import axes
from ...problem.score_table import Table
from ..requirements import NoTheory

MOST_SLOTS = 4 * 10**6


class Lookup(NamedTuple):
    slot: Node  # a whole number, in terms of the variables
    states: np.ndarray  # the state that each slot stands for


def lookup(problem: Problem, points: np.ndarray) -> Lookup:
    """The start is the first of the points."""
    slot, slots = ZERO, np.zeros(len(points), int)  # of each state
    states = np.zeros(1, int)
    for axis in _independent(problem, points):
        count, counts = _counted(problem, points, axis)
        span = int(counts.max()) + 1
        lows, highs = np.full(len(states), span), np.zeros(len(states), int)
        np.minimum.at(lows, slots, counts)
        np.maximum.at(highs, slots, counts)
        owners = slots[states]  # an empty slot borrows the range of its state's
        lows, widths = lows[owners], (highs - lows + 1)[owners]
        if len(states) * span <= 1.5 * widths.sum() + 2000:  # a box needs no tables
            lows, widths = np.zeros_like(lows), np.full_like(widths, span)
        if widths.sum() > MOST_SLOTS:
            raise _scattered(problem, axis)
        firsts = widths.cumsum() - widths

        wanted = _at(firsts - lows, slot, f"shift {axis}")
        first = _at(firsts, slot, f"first {axis}")
        last = _at(firsts + widths - 1, slot, f"last {axis}")
        slot = node("min", node("max", build("+", count, wanted), first), last)

        parents = np.repeat(np.arange(len(states)), widths)
        slot_counts = np.arange(len(parents)) - (firsts - lows)[parents]
        apart = 2 * span  # so that the nearest is in the same parent
        states = _nearest(slots * apart + counts, owners[parents] * apart + slot_counts)
        slots = (firsts - lows)[slots] + counts
    return Lookup(slot, states)


def _independent(problem: Problem, points: np.ndarray) -> list[int]:
    """Variables that fix the rest; those with few values first."""
    changes = np.array([jump.change for jump in problem.model.jumps or ()])
    changes = changes / np.abs(changes).max(axis=0).clip(1e-300)  # whatever their units
    sizes = [len(np.unique(column)) for column in points.T]
    chosen: list[int] = []
    for axis in map(int, np.argsort(sizes, kind="stable")):
        if sizes[axis] > 1 and np.linalg.matrix_rank(changes[:, [*chosen, axis]]) > len(chosen):
            chosen.append(axis)
    return chosen


def _counted(problem: Problem, points: np.ndarray, axis: int) -> tuple[Node, np.ndarray]:
    """A variable in whole steps from its least value: as a formula, and at the points."""
    lattice, values = axes(problem.model)[axis], points[:, axis]
    if lattice is None:
        raise _scattered(problem, axis)
    counts = (lattice.counts(values) - lattice.counts(values.min())).astype(int)
    stride = int(np.gcd.reduce(counts))
    above = node("-", name(problem.model.variables[axis]), setting(f"least {axis}", values.min()))
    steps = node("*", above, setting(f"steps in 1 {axis}", float(1 / (lattice.unit * stride))))
    return node("floor", node("+", steps, number(0.5))), counts // stride


def _at(values: np.ndarray, slot: Node, label: str) -> Node:
    """values[slot]."""
    gaps = np.diff(values)
    if len(np.unique(gaps)) > 1:
        return Table(values, [0, len(values) - 1]).of([slot])
    rise = build("*", setting(f"gap of {label}", gaps[0]), slot) if len(gaps) else ZERO
    return build("+", setting(label, values[0]), rise)


def _nearest(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The place of the key that is nearest to each."""
    distinct, places = np.unique(keys, return_index=True)
    return places[np.searchsorted((distinct[1:] + distinct[:-1]) / 2, wanted)]


def _scattered(problem: Problem, axis: int) -> NoTheory:
    return NoTheory(
        "method.score",
        f"The values of {problem.model.variables[axis]} are too scattered for a table, since its "
        "jumps have no common measure of their own size. Use the score learned.",
    )
