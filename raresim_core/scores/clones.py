"""The two-clone experiment: a check of sup Loss by simulation.

Let P be the chance that AMS with two replicas is over after at most one iteration. Then

    ε ln P → sup Loss − 2 U(x0, B)    as ε falls,    and    P / p² = 1 − ln p + N·Var p̂ / p²

at any ε, which the grid predicts. Source: Cérou, Martel and Rousset, §5.8.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..methods import algorithm_of
from ..methods.pilots import as_ams
from ..methods.replicas.ams import Ams
from ..problem import Problem, values
from ..problem.settings import read
from ..problem.wording import strict
from ..running.ensemble import Ensemble, Progress, read_runs, read_seed, read_threads
from ..theory.loss.curve import shared_loss
from ..theory.markov.grid import on_grid
from ..theory.requirements import NoTheory
from .choosing import prepare
from .prediction import variance_on

NODES = 129
FEWEST_SUCCESSES = 20
CHUNK = 100_000
COSTS_OVER_EPSILON = (1, 1.5, 2, 3, 4, 6, 9, 14, 20)  # U(x0, B)/ε, unless the noises are given


class _OneIteration(Ams):
    most_iterations = 1


@dataclass(frozen=True, eq=False)
class TwoClones:
    """The two-clone experiment at several ε. The arrays have an entry for each.

    Attributes:
        seed: The seed of the runs.
        epsilons: The noises, descending.
        successes: How many runs were over within one iteration.
        measured: ε ln P from those counts; NaN where P is too small to count.
        errors: Its standard errors.
        predicted: ε ln P from the grid.
        limit: sup Loss − 2 U(x0, B), which both tend to.

    Examples:
        >>> found = rs.two_clones(rs.load("headwind"), 1000, seed=1, epsilons=[0.8])
        >>> round(found.limit, 1)
        -3.2
    """

    seed: int
    epsilons: np.ndarray
    successes: np.ndarray
    measured: np.ndarray
    errors: np.ndarray
    predicted: np.ndarray
    limit: float

    def describe(self) -> str:
        """How well the counts agree with the grid, and how near the grid comes to the limit."""
        trend = (
            f"At ε = {self.epsilons[-1]:.2g} the grid gives ε ln P = {self.predicted[-1]:.3g}, "
            f"on its way to sup Loss − 2U(x0, B) = {self.limit:.3g}."
        )
        counted = np.isfinite(self.measured)
        if not counted.any():
            return trend
        log_gaps = np.abs(self.measured - self.predicted)[counted] / self.epsilons[counted]
        miss = math.expm1(log_gaps.max())
        return f"The counts are within {miss:.0%} of the grid's prediction. {trend}"

    def to_dict(self) -> dict[str, object]:
        """The attributes, ready for JSON."""
        return strict(vars(self))


def two_clones(
    problem: Problem,
    runs: int = 300_000,
    seed: int | None = None,
    *,
    epsilons: Iterable[float] | None = None,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: object,
) -> TwoClones:
    """Check sup Loss by counting how often AMS with two replicas is over within one iteration.

    That chance is near p², so it is counted only where `runs` should give twenty successes.

    Args:
        problem: One that `loss` applies to.
        runs: The number of runs at each ε.
        seed: For the random numbers. By default one is drawn.
        epsilons: The noises. By default nine, from U(x0, B) down to a twentieth of it.
        threads: How many to use. By default one for each core.
        progress: Hears the number of runs done. It may raise to cancel.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The counts, the grid's prediction of them, and the limit of both.

    Raises:
        NoTheory: If `loss` or `predict` does not apply.
        ProblemError: If there is no score, or an argument is out of range.

    Examples:
        >>> found = rs.two_clones(rs.load("headwind"), 1000, seed=1, epsilons=[0.4, 0.8])
        >>> found.epsilons.tolist()
        [0.8, 0.4]
    """
    problem = as_ams(problem.replace(**changes), replicas=2)
    runs, seed, curve = read_runs(runs), read_seed(seed), shared_loss(problem, NODES)
    if algorithm_of(problem) is not Ams:  # a rate has a form of its own
        message = "This is for paths from one point outside A. Use the kind hitting."
        raise NoTheory("event.kind", message)
    chosen = curve.cost / np.array(COSTS_OVER_EPSILON) if epsilons is None else epsilons
    listed = read("epsilons", lambda given: values.listed(given, values.positive, 24), chosen)
    noises = np.array(sorted(listed, reverse=True))
    log_chances, successes, done = np.zeros(len(noises)), np.zeros(len(noises)), 0

    def report(more: int = 0) -> None:
        progress(done + more)

    for place, epsilon in enumerate(noises):
        trial = prepare(problem.replace({"model.epsilon": epsilon})).problem
        log_p = math.log(on_grid(trial, NODES).probability)
        variance = variance_on(trial, NODES, 8, report).relative_variance
        log_chances[place] = 2 * log_p + math.log(1 - log_p + variance)
        can_be_counted = log_chances[place] > math.log(FEWEST_SUCCESSES / runs)
        if not can_be_counted:
            continue
        for offset in range(0, runs, CHUNK):
            count, first = min(CHUNK, runs - offset), place * runs + offset
            ensemble = Ensemble(
                trial, seed, count, first, read_threads(threads), algorithm=_OneIteration
            )
            ensemble.finish(report)
            # Both in B gives an estimate of 1 or ½, and anything else at most ¼.
            both_in_target = np.count_nonzero(ensemble.rows["log_estimate"] > -1)
            successes[place] += np.nan if ensemble.failure else both_in_target
            done += count
    counts = np.where(successes > 0, successes, np.nan)
    return TwoClones(
        seed=seed,
        epsilons=noises,
        successes=successes,
        measured=noises * np.log(counts / runs),
        errors=noises * np.sqrt(1 / counts - 1 / runs),
        predicted=noises * log_chances,
        limit=curve.max_loss - 2 * curve.cost,
    )
