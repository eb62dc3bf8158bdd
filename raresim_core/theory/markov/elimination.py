"""The linear equations of a Markov chain, solved by an elimination that never subtracts.

With r the rates among some states, and λ the whole rate at which each is left, the equations are

    λ(x) u(x) = Σ r(x, y) u(y) + f(x).

Gaussian elimination finds each pivot as λ less what comes back to the state. In a well that is left
once in 10¹⁶ jumps, that difference is rounding noise. Here a pivot is the sum of all that does not
come back, so every number keeps its digits, however deep the wells.
Source: Grassmann, Taksar and Heyman. The pattern of the factors is found as in Davis's LDL.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from ...engine.kernels import kernel, kernel_part, natural
from ..cancelling import Checkpoint, carry_on
from ..requirements import NoTheory

SMALLEST = 1e-290  # a smaller chance has lost digits to underflow
MOST_LINKS = 4 * 10**7  # of each factor: 800 MB in all
WORK_AT_ONCE = 3e8  # multiplications between two checkpoints

Links = tuple[np.ndarray, np.ndarray, np.ndarray]  # the arrays of a CSR matrix


class Factors(NamedTuple):
    """L and U. The links of state k to later states have the places `starts[k]:starts[k + 1]`."""

    starts: np.ndarray
    later: np.ndarray  # [link]: the later state
    onward: np.ndarray  # [link]: the chance of a jump to it, with earlier states eliminated
    back: np.ndarray  # [link]: the same from it, over the pivot
    exits: np.ndarray  # [state]: the chance of a jump out of all the states
    pivots: np.ndarray  # [state]: that of a jump anywhere but back to itself


def elimination_order(flows: sparse.csr_array) -> np.ndarray:
    """The states by minimum degree. It keeps the factors sparse for any subset of them too."""
    count = flows.shape[0]
    if count < 3:
        return np.arange(count)
    # SciPy gives this order only with a factorisation, so ask for one that drops every link.
    links = sparse.csc_array((flows + flows.T) > 0, dtype=float)
    dominant = sparse.csc_matrix(links + count * sparse.eye_array(count))
    options = {"SymmetricMode": True}
    found = spilu(dominant, 1, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return np.argsort(found.perm_c)


class Elimination:
    """The equations of some states of a chain.

    Args:
        flows: [from, to]: the rates among all the states.
        exits: The rate at which each state is left by other ways than `flows`.
        states: Those with an equation, in the order of their elimination. A jump to any other
            state is an exit.

    Raises:
        NoTheory: If the factors would be too large, which is known before they take any memory.
    """

    def __init__(
        self,
        flows: sparse.csr_array,
        exits: np.ndarray,
        states: np.ndarray,
        checkpoint: Checkpoint = carry_on,
    ) -> None:
        self._states = states
        rows, outside = flows[states], np.ones(len(exits))
        outside[states] = 0
        inner, exits = rows[:, states], exits[states] + rows @ outside
        self._totals = inner.sum(axis=1) + exits
        if not (self._totals > 0).all():
            raise trapped()
        inner.data /= np.repeat(self._totals, np.diff(inner.indptr))
        self._factors = _factorised(inner, exits / self._totals, checkpoint)

    def backward(self, sources: np.ndarray) -> np.ndarray:
        """u, from f: what a path gathers before its exit. It is 0 at the other states."""
        factors, values = self._factors, sources[self._states] / self._totals
        _substitute(factors, factors.back, factors.onward, values, False)
        return self._among_all(values, len(sources))

    def forward(self, arrivals: np.ndarray) -> np.ndarray:
        """The mean time in each state before the exit, of paths that arrive by this law."""
        factors, values = self._factors, arrivals[self._states].astype(float)
        _substitute(factors, factors.onward, factors.back, values, True)
        return self._among_all(values / self._totals, len(arrivals))

    def _among_all(self, values: np.ndarray, count: int) -> np.ndarray:
        if not np.isfinite(values).all():
            raise trapped()
        found = np.zeros(count)
        found[self._states] = values
        return found


def _factorised(jumps: sparse.csr_array, exits: np.ndarray, checkpoint: Checkpoint) -> Factors:
    count, links, neighbours = len(exits), _links(jumps), _links(jumps + jumps.T)
    parents, counts, marks, stack = np.zeros((4, count), np.int64)
    if not _count_links(neighbours, parents, counts, marks, MOST_LINKS):
        raise NoTheory(
            "model.variables",
            f"The equations of {count:,} states are too entangled to solve. Use runs instead.",
        )
    starts = np.append(0, counts.cumsum())
    later, (onward, back) = np.empty(starts[-1], np.int32), np.zeros((2, starts[-1]))
    factors = Factors(starts, later, onward, back, exits, pivots=np.zeros(count))
    _list_links(neighbours, parents, factors, starts[:-1].copy(), marks)

    # States in a row with the same later links are one block, whose sums run over dense arrays.
    joins_next = (parents == np.arange(1, count + 1)) & (np.diff(counts, append=0) == -1)
    lasts = np.flatnonzero(~joins_next)
    tree = parents, lasts[np.searchsorted(lasts, np.arange(count))], starts[:-1].copy()
    marks[:], sums, state = -1, np.zeros((2, count)), 0
    while state < count:
        checkpoint()
        state = _eliminate(links, neighbours, tree, factors, sums, marks, stack, state)
    if not (factors.pivots > SMALLEST).all():
        raise trapped()
    return factors


def trapped() -> NoTheory:
    return NoTheory(
        "event.avoid",
        f"Paths can be trapped away from A and B for over {1 / SMALLEST:.0e} jumps, which is more "
        "than a float can count. Add the trap to A, narrow the window, or use a larger ε.",
    )


def _links(matrix: sparse.csr_array) -> Links:
    matrix = sparse.csr_array(matrix)
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data


@kernel
def _count_links(
    neighbours: Links, parents: np.ndarray, counts: np.ndarray, marks: np.ndarray, most: int
) -> bool:
    """Count each state's links in the factors, and find its parent: the first that they lead to.

    A state is linked to its earlier neighbours, and to their ancestors up to itself.
    Returns False as soon as the links are too many.
    """
    (starts, others, _), total = neighbours, 0
    for state in range(len(parents)):
        if total > most:
            return False
        parents[state], marks[state] = -1, state
        for link in range(starts[state], starts[state + 1]):
            earlier = others[link]
            while earlier < state and marks[earlier] != state:
                if parents[earlier] < 0:
                    parents[earlier] = state
                counts[earlier] += 1
                total += 1
                marks[earlier] = state
                earlier = parents[earlier]
    return True


@kernel
def _list_links(
    neighbours: Links, parents: np.ndarray, factors: Factors, places: np.ndarray, marks: np.ndarray
) -> None:
    starts, others, _ = neighbours
    for state in range(len(parents)):
        marks[state] = state
        for link in range(starts[state], starts[state + 1]):
            earlier = others[link]
            while earlier < state and marks[earlier] != state:
                factors.later[places[earlier]] = state
                places[earlier] += 1
                marks[earlier] = state
                earlier = parents[earlier]


@kernel_part
def _add(total: np.ndarray, factor: float, terms: np.ndarray) -> None:
    for place in range(len(terms)):
        total[natural(place)] += factor * terms[natural(place)]


@kernel
def _eliminate(
    jumps: Links,
    neighbours: Links,
    tree: tuple[np.ndarray, np.ndarray, np.ndarray],
    factors: Factors,
    sums: np.ndarray,
    marks: np.ndarray,
    stack: np.ndarray,
    first: int,
) -> int:
    """Follow each state's jumps through all the earlier states. Returns the next state to do."""
    parents, block_ends, places = tree
    starts, later, onward, back, exits, pivots = factors
    row, beyond, work = sums[0], sums[1], 0.0
    for state in range(first, len(parents)):
        if work > WORK_AT_ONCE:
            return state
        for link in range(jumps[0][state], jumps[0][state + 1]):
            row[jumps[1][link]] += jumps[2][link]

        # Where the state's links enter each block. The blocks are stacked with children on top.
        top = len(stack)
        for link in range(neighbours[0][state], neighbours[0][state + 1]):
            earlier, found = neighbours[1][link], 0
            while 0 <= earlier < state and marks[earlier] != state:
                stack[found] = earlier
                found += 1
                marks[earlier] = state
                earlier = parents[earlier]
            while found:
                top, found = top - 1, found - 1
                stack[top] = stack[found]

        while top < len(stack):
            low = high = stack[top]
            top += 1
            while top < len(stack) and stack[top] == high + 1 and high < block_ends[low]:
                top, high = top + 1, high + 1
            shared = starts[high + 1] - starts[high]
            for earlier in range(low, high + 1):
                share = row[earlier] / pivots[earlier] if pivots[earlier] > SMALLEST else 0.0
                row[earlier], back[places[earlier]] = 0.0, share
                places[earlier] += 1
                if share > 0:
                    exits[state] += share * exits[earlier]
                    split = starts[earlier + 1] - shared
                    _add(row[earlier + 1 :], share, onward[starts[earlier] : split])
                    _add(beyond, share, onward[split : starts[earlier + 1]])
                    work += shared
            for place in range(shared):
                row[natural(later[starts[high] + place])] += beyond[natural(place)]
                beyond[natural(place)] = 0.0

        row[state], pivot = 0.0, exits[state]  # what comes back is left out, and not subtracted
        for link in range(starts[state], starts[state + 1]):
            onward[link], row[later[link]] = row[later[link]], 0.0
            pivot += onward[link]
        pivots[state] = pivot
    return len(parents)


@kernel
def _substitute(
    factors: Factors, down: np.ndarray, up: np.ndarray, values: np.ndarray, transposed: bool
) -> None:
    starts, later, pivots = factors.starts, factors.later, factors.pivots
    for state in range(len(values)):
        if transposed:
            values[state] /= pivots[state]
        value = values[state]
        for link in range(starts[state], starts[state + 1]):
            values[natural(later[natural(link)])] += down[natural(link)] * value
    for state in range(len(values) - 1, -1, -1):
        value = values[state]
        for link in range(starts[state], starts[state + 1]):
            value += up[natural(link)] * values[natural(later[natural(link)])]
        values[state] = value if transposed else value / pivots[state]
