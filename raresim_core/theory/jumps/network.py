"""The listed states of a jump model, and the rates between them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...problem import Problem
from ...problem.geometry.lattice import snapped
from ...problem.geometry.states import StateList, ends_a_path, rates_at
from ..requirements import NoTheory


class Limits(NamedTuple):
    """How large a calculation may be. They are counts, so a refusal is the same on any machine."""

    states: int
    work: float  # uses of one rate, in one pass over the equations; each takes about a nanosecond


AMPLE = Limits(states=200_000, work=5e9)
BRIEF = Limits(states=40_000, work=4e8)
QUICK = Limits(states=10_000, work=1e8)
UNLIMITED = Limits(states=0, work=np.inf)  # for states that are listed already


class Network(NamedTuple):
    """The start is state 0. A jump to a state that is not listed *leaks*, and its path is lost."""

    points: np.ndarray
    flows: sparse.csr_array  # [from, to]: the rates
    leaks: np.ndarray  # the rate at which each state leaks
    has_ended: np.ndarray  # the states that end a path
    in_target: np.ndarray  # those in which the event has happened, or does at the horizon

    @property
    def totals(self) -> np.ndarray:
        """The rate at which each state is left."""
        return self.flows.sum(axis=1) + self.leaks

    @property
    def size(self) -> int:
        """The work of using every rate once."""
        return self.flows.nnz + len(self.points)

    def among(self, kept: np.ndarray) -> "Network":
        """With the other states cut off."""
        rows = self.flows[kept]
        return Network(
            points=self.points[kept],
            flows=rows[:, kept],
            leaks=self.leaks[kept] + rows @ (~kept).astype(float),
            has_ended=self.has_ended[kept],
            in_target=self.in_target[kept],
        )


def network_of(problem: Problem, listed: StateList) -> Network:
    """A state with a rate that is negative or undefined only leaks: it may be too rare to count."""
    points, count = listed.points, len(listed.points)
    has_ended = ends_a_path(problem, points)
    rates = rates_at(problem, points)
    rates[:, has_ended] = 0
    is_faulty = ~(np.isfinite(rates) & (rates >= 0)).all(axis=0)
    rates[:, is_faulty] = 0
    jumps, sources = np.nonzero(rates)
    ends = listed.places(snapped(problem.model, points[sources] + listed.changes[jumps]))
    rates, is_listed = rates[jumps, sources], ends >= 0
    links = sources[is_listed], ends[is_listed]
    leaks = np.bincount(sources, rates * ~is_listed, count)
    return Network(
        points=points,
        flows=sparse.csr_array((rates[is_listed], links), shape=(count, count)),
        leaks=np.where(is_faulty, rates.max(initial=0) or 1.0, leaks),
        has_ended=has_ended,
        in_target=problem.evaluate(problem.formulas.target, points, problem.event.horizon or 0),
    )


def too_large(problem: Problem, cause: str) -> NoTheory:
    return NoTheory(
        "model.reactions" if "reactions" in problem.settings()["model"] else "model.jumps",
        f"The master equation is too large to solve: {cause}. "
        "Use the score auto, and judge it from its runs (raresim judge).",
    )
