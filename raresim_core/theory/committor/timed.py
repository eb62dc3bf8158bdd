"""The committor of an event with a deadline: its chance from each point and time.

With L the generator, q(x, t) solves Kolmogorov's backward equation

    ∂q/∂t + L q = 0,        q(·, T) = 1 on the target and 0 elsewhere,

and stays 1 on the target if entering it ends a path. Implicit Euler steps go back from T. They
are only of first order, but keep q positive, and an error in a score costs no bias.
Source: Bréhier and Lelièvre, §IV, for scores that depend on the time.
"""

from collections.abc import Callable
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached

from ...problem import Problem
from ...problem.formula import names_in
from ...problem.formula.names import TIME
from ...problem.score_table import Table
from ..coefficients import sigma_entries
from ..elimination import Elimination, elimination_order
from ..quasipotential.costs import landscape_key
from ..quasipotential.window import window_for
from ..requirements import NoTheory, require_grid
from .generator import Lattice, flows_of, rates
from .solution import filled_logs

NODES = 65
SUBSTEPS = 8  # between two of the table's times


@cached(
    LRUCache(8),
    key=lambda problem: (landscape_key(problem), problem.model.epsilon, problem.event),
    condition=Condition(),
)
def timed_committor(problem: Problem) -> Table:
    """ln q(x, t)."""
    formulas, horizon = problem.formulas, problem.event.horizon or 0
    if problem.kind.has_memory:
        raise NoTheory(
            "method.score",
            "The committor of an average depends on the mean so far as well, and is not computed. "
            "Use timed.",
        )
    require_grid(problem, timeless=False)
    lattice = Lattice(problem, window_for(problem), NODES, through_start=False)
    varies = TIME in names_in(*formulas.drift, *sigma_entries(problem), formulas.target)
    times, step = np.linspace(horizon, 0, 257 if problem.dimension == 1 else 65, retstep=True)
    values = problem.evaluate(formulas.target, lattice.points, horizon).astype(float)
    if not values.any():
        raise NoTheory("model.window", "The event happens nowhere in the window. Widen the window.")
    logs, step_back = [filled_logs(values.reshape(lattice.shape))], None
    for time in times[1:]:
        if step_back is None or varies:
            step_back = _backward_step(lattice, time, float(-step))
        step_back(values)
        logs.append(filled_logs(values.reshape(lattice.shape)))
    return Table(np.stack(logs[::-1], axis=-1), [*lattice.window, (0, horizon)])


def _backward_step(lattice: Lattice, time: float, duration: float) -> Callable[[np.ndarray], None]:
    """What takes q back by `duration`, in place, with the model as it is at `time`."""
    problem, links = lattice.problem, lattice.links(time)
    if problem.kind.ends_at_edge:
        free = ~problem.evaluate(problem.formulas.target, lattice.points, time)
        lengths = lattice.lengths(links, problem.formulas.target, time)
    else:
        free = np.ones(len(lattice.points), bool)
        lengths = np.full(links.ends.shape, np.inf)
    cut = lengths < np.inf
    flows = rates(lattice.shortened(links, lengths, time), lengths) * duration / SUBSTEPS
    inflow = (flows * cut).sum(axis=(1, 2))
    jumps = flows_of(links, flows * ~cut)
    order = elimination_order(jumps)
    equations = Elimination(jumps, inflow + 1, order[free[order]])

    def step_back(values: np.ndarray) -> None:
        values[~free] = 1
        for _ in range(SUBSTEPS):
            values[free] = equations.backward(values + inflow)[free]

    return step_back
