"""Exact answers for reactions, computed without the product."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply


def exit_chance(moves, start, inside, horizon):
    """The chance of leaving the states that are `inside` by the horizon.

    `moves(*state)` gives pairs of a rate and the state that it leads to.
    """
    states, places, flows = [start], {start: 1}, []  # place 0 is the outside
    for state in states:
        for rate, reached in moves(*state):
            if rate > 0:
                if inside(*reached) and reached not in places:
                    states.append(reached)
                    places[reached] = len(states)
                here = places[state]
                flows += [(rate, places.get(reached, 0), here), (-rate, here, here)]
    rates, rows, columns = zip(*flows, strict=True)
    size = len(states) + 1
    generator = sparse.csc_array((rates, (rows, columns)), shape=(size, size), dtype=float)
    return expm_multiply(generator * horizon, np.eye(1, size, 1)[0])[0]
