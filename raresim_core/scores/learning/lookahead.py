"""A steadier count of heirs: a copy's descendants a few levels on, each worth q̂ where it began.

Only two or three lines of a run reach the event, so final heirs say little. But at every later
level, the run's weight times the sum of q over the entrances of a copy's descendants has the same
mean. So these sums are averaged over the levels, with weights that fall off exponentially and
leave the rest to the final heirs. With q̂ for q, this is the λ-return of Sutton's TD(λ).
"""

import math
from typing import NamedTuple

import numpy as np

from ...engine.kernels import kernel

HORIZON = 3.0  # how far the run's log weight falls while a level's share falls by 1/e


class Pedigree(NamedTuple):
    """For each path of a run, in the order of their births."""

    parents: np.ndarray  # −1 for the first N
    log_weights: np.ndarray  # the run's, once it had passed the level of that birth
    has_arrived: np.ndarray


def heirs_ahead(
    pedigree: Pedigree, copies: np.ndarray, stride: int, log_committors: np.ndarray, unit: float
) -> np.ndarray:
    """For some copies, a count whose mean is q · W / exp(unit), with the weight W at their birth.

    Args:
        pedigree: Of the whole run.
        copies: Every `stride`-th of its copies. The fewer they are, the further it looks.
        stride: The copies that each stands for.
        log_committors: ln q̂ where each of them began.
        unit: About ln p, so that the counts are of order 1.
    """
    parents, log_weights, has_arrived = pedigree
    horizon, replicas = HORIZON * math.sqrt(stride), np.count_nonzero(parents < 0)
    passed, iterations, births = np.unique(-log_weights, return_inverse=True, return_counts=True)
    shares = (replicas * np.expm1(np.diff(passed, prepend=0) / horizon) / births)[iterations]
    worths = np.zeros(len(parents))
    worths[copies] = stride * shares[copies] * np.exp(log_weights[copies] + log_committors - unit)
    final = log_weights[-1]
    heirs = has_arrived * np.exp((final - log_weights) / horizon + final - unit)
    fadings = np.exp((log_weights - log_weights[parents]).clip(max=0) / horizon)
    _inherit(parents, fadings, worths, heirs)
    return heirs[copies]


@kernel
def _inherit(
    parents: np.ndarray, fadings: np.ndarray, worths: np.ndarray, heirs: np.ndarray
) -> None:
    for path in range(len(parents) - 1, -1, -1):
        if parents[path] >= 0:
            heirs[parents[path]] += fadings[path] * (worths[path] + heirs[path])
