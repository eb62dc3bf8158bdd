"""Pilot runs: AMS with one score, kept as the states that a fit and a forecast need."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from ...engine.chain import Chain
from ...methods import algorithm_for, algorithm_of
from ...methods.lanes import ROW
from ...methods.pilots import as_ams
from ...methods.replicas.journaled import JournaledRun
from ...problem import Problem, ProblemError
from .effort import Meter, step_work
from .genealogies import Pedigree, SampledRun, TreeStates
from .trials import Trial, with_step_limit

# Sizes and costs. Reasoned, not calibrated.
REPLICAS = 100  # of a pilot run, unless the event is very rare
PROBE_RUNS = 2  # they tell what a run costs
ONE_LANE = 3.5  # the work of a step that is taken alone and walked again, over that of any other
WALKED_AGAIN = 1.3  # the same for a step in Python, which is always taken alone
RUN = 3e-3  # the work of setting one up
STATES_A_REPLICA, ENTRANCES_A_RUN = 2, 4000
PATHS_A_RUN, POINTS_A_PATH = 8, 8192
MOST_NUMBERS = 4_000_000  # in the entrances of one batch of pilots


class Entrances(NamedTuple):
    """A sample of a run's copies. Each began where a path first passed its level."""

    states: np.ndarray
    levels: np.ndarray
    log_weights: np.ndarray  # the run's, once it had passed that level
    stride: int  # the copies that each stands for
    paths: np.ndarray  # their places in the pedigree
    walked: np.ndarray  # False for one that began in the event


class PilotRun(NamedTuple):
    """What is kept of one pilot run."""

    row: np.void
    tree: TreeStates
    entrances: Entrances
    pedigree: Pedigree
    levels: np.ndarray  # of its iterations
    log_weights: np.ndarray  # after each of them


class Pilots(NamedTuple):
    """A batch of pilot runs with one score, and the work that they took."""

    trial: Trial
    runs: tuple[PilotRun, ...]
    work: float
    fault: ProblemError | None = None  # why one failed, which ended the batch

    @property
    def has_arrived(self) -> bool:
        """Whether enough reached the event to learn from."""
        return self.trial.arrivals >= max(2, len(self.runs) / 4)

    @property
    def has_heirs(self) -> bool:
        return any(run.tree.heirs.any() for run in self.runs)


def as_pilot(problem: Problem, replicas: int = REPLICAS) -> Problem:
    """The problem as pilots run it: by AMS, with its score computed."""
    pilot = as_ams(problem, replicas=replicas)
    return algorithm_for(pilot).prepare(pilot)


def run_pilots(
    problem: Problem, seed: int, runs: int, work: float, meter: Meter, replicas: int = REPLICAS
) -> Pilots:
    """Up to so many runs of AMS with the problem's score, within about that work."""
    problem = as_pilot(problem, replicas)
    chain = SampledRun(algorithm_of(problem), problem, seed).chain
    each_step = step_work(chain)
    pilot_step = each_step * (WALKED_AGAIN if problem.dynamics.is_in_python else ONE_LANE)
    limited = with_step_limit(problem, work / 2 / pilot_step)
    most_states = max(MOST_NUMBERS // runs // len(chain.start), 16)
    one = partial(_pilot, limited, seed, chain, most_states, meter)
    done: list[PilotRun] = []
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


def successful_paths(
    pilots: Pilots, seed: int, runs: int, meter: Meter
) -> Iterator[tuple[float, np.ndarray]]:
    """Whole paths to the event, each with ln of its weight, from further runs like these.

    A path has a row for each state, as `Chain.read` gives it.
    """
    if not pilots.runs:
        return
    longest = max(int(run.row["steps"]) for run in pilots.runs)
    problem, chain = with_step_limit(pilots.trial.problem, 4 * longest), None
    for index in range(min(len(pilots.runs), runs)):
        run = JournaledRun(algorithm_of(problem), problem, seed, index, chain)
        chain = run.chain
        while run.outcome is None:
            meter.report()
            run.advance()
        meter.charge(pilots.work / len(pilots.runs), run.steps)
        arrived = np.flatnonzero(run.entries["score"] == math.inf)
        if run.outcome.failure is None and len(arrived):
            log_weight = float(run.outcome.rows["log_estimate"][0])
            for entry in arrived[np.linspace(0, len(arrived) - 1, PATHS_A_RUN).astype(int)]:
                yield log_weight, run.path(entry, POINTS_A_PATH).points


class _Failed(NamedTuple):
    steps: int
    error: ProblemError


def _pilot(
    problem: Problem, seed: int, chain: Chain, most_states: int, meter: Meter, index: int
) -> PilotRun | _Failed:
    run = SampledRun(algorithm_of(problem), problem, seed, index, chain)
    while run.outcome is None:
        meter.report()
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
    return PilotRun(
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
