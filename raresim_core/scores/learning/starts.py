"""The first pilots. They cannot learn a channel that they never enter, so several scores begin."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import numpy as np

from ...problem import Problem, ProblemError
from ...problem.first_score import FIRST_SCORE, PILOTED_SCORES
from ...problem.formula import margin, simplify, to_text
from ...problem.learned_score import WEIGHTS
from ...problem.wording import scientific
from ...running.choice import shortened
from .effort import Meter
from .inputs import value_at
from .pilots import REPLICAS, Pilots, as_pilot, run_pilots

# The first pilots. Reasoned, not calibrated.
MORE_REPLICAS = (1000, 10_000)  # if the pilots die out
FEWEST_RUNS = 4
SHARE = 0.2  # of the budget, for the pilots of one score


def with_first_score(problem: Problem) -> Problem:
    """The problem with the score that pilots begin with: its own, if it has one already."""
    if problem.method.score is not None and problem.score_name not in PILOTED_SCORES:
        return problem
    if problem.formulas.score is not None and problem.method[FIRST_SCORE] is None:
        return problem
    given = problem.method[FIRST_SCORE]
    try:
        first = with_plain_score(problem, given or problem.kind.first_score(problem))
        if first.score_name in PILOTED_SCORES:
            raise ProblemError("", "Pilots must begin with a plain score. Give a formula.")
        as_pilot(first)
    except ProblemError as error:
        if error.key not in ("", "method.score"):
            raise
        key = FIRST_SCORE.path if given else "method.score"
        raise ProblemError(key, error.message) from None
    return first


def with_plain_score(problem: Problem, score: str | None) -> Problem:
    return problem.replace({"method.score": score, WEIGHTS.path: None})


def _other_scores(problem: Problem) -> Iterator[Problem]:
    """The problem with the event's own score, and with the distance from A, which is neutral."""
    scores = [problem.kind.first_score(problem)]
    if not problem.kind.has_clock:
        scores.append(to_text(simplify(margin(problem.formulas.avoid))))
    for score in scores:
        with suppress(ProblemError):
            yield as_pilot(with_plain_score(problem, score))


def first_pilots(
    first: Problem, seeds: Iterator[int], runs: int, meter: Meter, is_thorough: bool
) -> list[Pilots]:
    """Pilots with the score of `first`, and then with others.

    Unless it is thorough, it stops once some arrive.
    """
    work = SHARE * meter.effort.budget
    batches = [run_pilots(first, next(seeds), runs, work, meter)]
    for other in _other_scores(first):
        if any(pilots.has_arrived for pilots in batches):
            if not is_thorough:
                break
            # A score that leads nowhere can go on for ever, and must not cost more than one did.
            work = min(work, max(pilots.work for pilots in batches) / 2)
        if not any(_ranks_alike(other, pilots) for pilots in batches):
            batches.append(run_pilots(other, next(seeds), max(runs // 3, FEWEST_RUNS), work, meter))

    # Where a step of the score is passed by fewer than one replica in N, only more will do.
    died_out = [pilots.trial.problem for pilots in batches if pilots.fault is None]
    for replicas in MORE_REPLICAS:
        for problem in died_out:
            if not any(pilots.has_arrived for pilots in batches) and meter.left > work:
                fewer = max(runs * 4 * REPLICAS // replicas, FEWEST_RUNS)
                batches.append(run_pilots(problem, next(seeds), fewer, work, meter, replicas))
    return batches


def _ranks_alike(problem: Problem, pilots: Pilots) -> bool:
    """Whether its score would make much the same runs as these."""
    one, other = problem.formulas.known_score, pilots.trial.problem.formulas.known_score
    if one is other or not pilots.runs:
        return one is other
    states = np.concatenate([pilot.tree.states for pilot in pilots.runs[:FEWEST_RUNS]])
    values, others = value_at(problem, one, states), value_at(problem, other, states)
    order = np.argsort(others, kind="stable")
    rises, own_rises = np.diff(others[order]) > 0, np.diff(values[order])
    differ = np.where(rises, own_rises <= 0, own_rises != 0)
    # Rounding may swap a few neighbours. Ties say nothing, and on a lattice most neighbours tie.
    return bool(differ.sum() < 0.01 * rises.sum())


def disagreement(firsts: list[Pilots]) -> str:
    """A sentence, if two first scores gave estimates that their errors cannot reconcile."""
    for pair in combinations((pilots.trial for pilots in firsts), 2):
        for low, high in (pair, pair[::-1]):
            if low.is_far_below(high):
                told = [
                    f"{shortened(trial.problem.method.score or '')} gave "
                    f"{scientific(trial.log_estimate / math.log(10), 2)}"
                    for trial in (low, high)
                ]
                return (
                    f"The first scores disagree: {' but '.join(told)}, "
                    "so the former misses a way to the event."
                )
    return ""
