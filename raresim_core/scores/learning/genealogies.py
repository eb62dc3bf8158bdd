"""What the genealogy of a pilot run tells of the committor: states, and counts of their heirs."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.kernels import kernel, kernel_part
from ...engine.passes import BLOCK
from ...engine.walkers import Walkers, height_at, move, place
from ...methods.replicas.journal import Journal
from ...methods.replicas.journaled import JournaledRun

NOTES = 3  # after a state: m, n, and the chance that it had of being picked
# Reasoned, not calibrated:
HORIZON = 3.0  # how far the run's log weight falls while a level's share falls by 1/e

# States from the family tree of a run of AMS, each with its share in the outcome.
#
# Let m be the highest score on a path before the state x, W(m) the run's weight before it killed
# anything at a level ≥ m, and W its final weight. The number n of final replicas in the event whose
# paths pass through x then has a mean close to q(x)·W(m)/W.


class TreeStates(NamedTuple):
    """A sample. Weighted by `weights`, it stands for all the states on the trees."""

    states: np.ndarray  # as `Chain.read` gives them
    heirs: np.ndarray  # n
    log_shares: np.ndarray  # ln W(m)
    weights: np.ndarray


class _Family(NamedTuple):
    """For each entry of a journal. Only the children that have heirs are linked, oldest first."""

    heirs: np.ndarray
    first_child: np.ndarray
    next_sibling: np.ndarray


class SampledRun(JournaledRun):
    """A run whose tree can be walked again for a sample of its states."""

    def sample(self, count: int) -> TreeStates:
        """About `count` states. Those with heirs are few and tell most, so half are theirs."""
        entries = self.entries
        links = np.full((2, len(entries)), -1)
        family = _Family((entries["score"] == math.inf).astype(np.int64), *links)
        _link(entries, family)
        arrived = np.flatnonzero(entries["score"] == math.inf)
        inherited = self._journal.ends[arrived, -1].sum()  # Σ n over all the states
        rate = count / 2 / max(entries["steps"].sum(), 1)
        rate_an_heir = count / 2 / max(inherited, 1)
        rows = np.empty((count + 2, len(self.chain.start) + NOTES))
        filled = np.zeros(1, np.int64)
        walk = partial(
            _pick, self._journal, self._walkers, family, rate, rate_an_heir, rows, filled
        )
        self._guard.run(walk)
        rows = rows[: filled[0]]
        highest, heirs, chances = rows[:, -NOTES:].T
        last_below = np.searchsorted(entries["level"], highest) - 1
        return TreeStates(
            states=self.chain.read(rows[:, :-NOTES]),
            heirs=heirs,
            log_shares=entries["log_weight"][last_below],
            weights=1 / chances,
        )

    def branchings(self, entries: np.ndarray) -> np.ndarray:
        """Where these entries left their parents, as `Chain.read` gives it."""
        return self.chain.read(self._journal.starts[entries])


@kernel
def _link(entries: np.ndarray, family: _Family) -> None:
    for entry in range(len(entries) - 1, -1, -1):
        parent = entries[entry].parent
        if parent >= 0 and family.heirs[entry]:
            family.heirs[parent] += family.heirs[entry]
            family.next_sibling[entry] = family.first_child[parent]
            family.first_child[parent] = entry


@kernel
def _pick(
    journal: Journal,
    walkers: Walkers,
    family: _Family,
    rate: float,
    rate_an_heir: float,
    rows: np.ndarray,
    filled: np.ndarray,
) -> None:
    """Each state adds its chance to `due`, and is picked if that passes 1.

    So a path without heirs is walked only as far as its last pick, and most not at all.
    """
    due, size = 0.5, len(walkers.start)
    for entry in range(len(family.heirs)):
        heirs, child = family.heirs[entry], family.first_child[entry]
        left = journal.entries[entry].steps - 1  # the last state has ended the path
        step, highest = BLOCK, math.nan
        while left > 0 and filled[0] < len(rows):
            if heirs == 0 and due + left * rate < 1:
                due += left * rate
                break
            if math.isnan(highest):
                highest = _rewind(journal, walkers, entry)
            if step == BLOCK:
                move(walkers)
            step, left = step % BLOCK + 1, left - 1
            while child >= 0 and journal.entries[child].level < highest:  # it has branched off
                heirs, child = heirs - family.heirs[child], family.next_sibling[child]
            chance = min(rate + rate_an_heir * heirs, 1.0)
            due += chance
            if due >= 1:
                due -= 1
                row = rows[filled[0]]
                for index in range(size):
                    row[index] = walkers.trace[index, step, 0]
                row[size], row[size + 1], row[size + 2] = highest, heirs, chance
                filled[0] += 1
            highest = max(highest, walkers.heights[step - 1, 0])


@kernel_part
def _rewind(journal: Journal, walkers: Walkers, entry: int) -> float:
    """Put the walker where the entry began. Returns the height there."""
    for word in range(4):
        walkers.streams[word, 0] = journal.streams[entry, word]
    place(walkers, 0, journal.starts[entry], BLOCK)
    return height_at(walkers, journal.starts[entry])


# A steadier count of heirs: a copy's descendants a few levels on, each worth q̂ where it began.
#
# Only two or three lines of a run reach the event, so final heirs say little. But at every later
# level, the run's weight times the sum of q over the entrances of a copy's descendants has the same
# mean. So these sums are averaged over the levels, with weights that fall off exponentially and
# leave the rest to the final heirs. With q̂ for q, this is the λ-return of Sutton's TD(λ).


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
