"""Pilot runs: AMS with one score, kept as the states that a fit and a forecast need."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.chain import Chain
from ...engine.kernels import kernel, kernel_part
from ...engine.passes import BLOCK
from ...engine.walkers import Walkers, height_at, move, place
from ...methods import algorithm_of
from ...methods.lanes import ROW
from ...methods.replicas.journal import Journal
from ...methods.replicas.journaled import JournaledRun
from ...problem import Problem, ProblemError
from .effort import Meter, step_work
from .trials import Trial, with_step_limit

# States from the family tree of a run of AMS, each with its share in the outcome.
#
# Let m be the highest score on a path before the state x, W(m) the run's weight before it killed
# anything at a level ≥ m, and W its final weight. The number n of final replicas in the event whose
# paths pass through x then has a mean close to q(x)·W(m)/W.

NOTES = 3  # after a state: m, n, and the chance that it had of being picked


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


# Pilot runs: AMS with one score, kept as the states that a fit and a forecast need.

PROBE_RUNS = 2  # they tell what a run costs
ONE_LANE = 3.5  # the work of a step that is taken alone and walked again, over that of any other
WALKED_AGAIN = 1.3  # the same for a step in Python, which is always taken alone
RUN = 3e-3  # the work of setting one up
STATES_A_REPLICA, ENTRANCES_A_RUN = 2, 4000
MOST_NUMBERS = 4_000_000  # in the entrances of one batch of pilots


class Entrances(NamedTuple):
    """A sample of a run's copies. Each began where a path first passed its level."""

    states: np.ndarray
    levels: np.ndarray
    log_weights: np.ndarray  # the run's, once it had passed that level
    stride: int  # the copies that each stands for
    paths: np.ndarray  # their places in the pedigree
    walked: np.ndarray  # False for one that began in the event


class Pilot(NamedTuple):
    row: np.void
    tree: TreeStates
    entrances: Entrances
    pedigree: Pedigree
    levels: np.ndarray  # of its iterations
    log_weights: np.ndarray  # after each of them


class Pilots(NamedTuple):
    trial: Trial
    runs: tuple[Pilot, ...]
    work: float
    fault: ProblemError | None = None  # why one failed, which ended the batch

    @property
    def has_arrived(self) -> bool:
        """Whether enough reached the event to learn from."""
        return self.trial.arrivals >= max(2, len(self.runs) / 4)

    @property
    def has_heirs(self) -> bool:
        return any(run.tree.heirs.any() for run in self.runs)


def fly(problem: Problem, seed: int, runs: int, work: float, meter: Meter) -> Pilots:
    """Up to so many runs of a prepared problem, within about that work."""
    chain = SampledRun(algorithm_of(problem), problem, seed).chain
    each_step = step_work(chain)
    pilot_step = each_step * (WALKED_AGAIN if problem.dynamics.is_in_python else ONE_LANE)
    limited = with_step_limit(problem, work / 2 / pilot_step)
    most_states = max(MOST_NUMBERS // runs // len(chain.start), 16)
    one = partial(_pilot, limited, seed, chain, most_states, meter)
    done: list[Pilot] = []
    spent, fault = 0.0, None
    count = min(PROBE_RUNS, runs)
    with ThreadPoolExecutor(meter.effort.threads) as pool:
        while count > 0 and fault is None:
            for found in pool.map(one, range(len(done), len(done) + count)):
                if isinstance(found, _Failed):
                    steps, fault = found
                else:
                    steps = int(found.row["steps"])
                    done.append(found)
                spent += RUN + steps * pilot_step
                meter.charge(RUN + steps * pilot_step, steps)
                if fault is not None:
                    pool.shutdown(cancel_futures=True)
                    break
            affordable = int((work - spent) / spent * len(done))
            count = min(runs - len(done), affordable, 8 * len(done))
    rows = np.array([pilot.row for pilot in done], ROW)
    trial = Trial(problem, rows if fault is None else rows[:0], each_step)
    return Pilots(trial, tuple(done), spent, fault)


class _Failed(NamedTuple):
    steps: int
    error: ProblemError


def _pilot(
    problem: Problem, seed: int, chain: Chain, most_states: int, meter: Meter, index: int
) -> Pilot | _Failed:
    run = SampledRun(algorithm_of(problem), problem, seed, index, chain)
    while run.outcome is None:
        meter.report()  # what it raises is no fault of the run
        try:
            run.advance()
        except ProblemError as error:
            return _Failed(run.steps, error)
    if run.outcome.failure is not None:
        return _Failed(run.steps, ProblemError("", run.outcome.failure.message))
    replicas, entries = problem.method.replicas, run.entries
    stride = 1 + (len(entries) - replicas) // min(ENTRANCES_A_RUN, most_states)
    copies = np.arange(replicas + index % stride, len(entries), stride)
    iterations = entries[1:][np.diff(entries["iteration"]) > 0]
    return Pilot(
        row=run.outcome.rows[0],
        tree=run.sample(min(STATES_A_REPLICA * replicas, most_states)),
        entrances=Entrances(
            states=run.branchings(copies),
            levels=entries["level"][copies],
            log_weights=entries["log_weight"][copies],
            stride=stride,
            paths=copies,
            walked=entries["steps"][copies] > 0,
        ),
        pedigree=Pedigree(
            entries["parent"].copy(), entries["log_weight"].copy(), entries["score"] == math.inf
        ),
        levels=iterations["level"],
        log_weights=iterations["log_weight"],
    )
