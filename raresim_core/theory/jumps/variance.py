"""The variance of splitting on a jump model, and its work.

Scores tie on a lattice, and AMS kills all that tie at once. So as N grows it becomes fixed-level
splitting with a stage for each value of the score. A stage that a share s passes adds

    1/s − 1 + (1/s − s) · (E q² / (E q)² − 1)

to N·Var p̂ / p², with the means taken where paths pass it. As the stages get thin, their sum is the
integral of `committor/variance.py`. If they are too many to solve for, some are solved for, and
those between are taken as equally hard.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem import Problem, ProblemError
from ...problem.formula import names_in
from ...problem.formula.names import TIME
from ...problem.geometry.faults import undefined_score
from ..cancelling import Checkpoint
from ..elimination import SMALLEST
from .equations import Entered, Equations
from .network import too_large

HUGE = 1e300  # no score is larger, so only the event passes this level
FEWEST_LEVELS, LEVELS_AT_ONCE, MOST_LEVELS = 12, 16, 160
SETTLED = 0.01  # of the variance: a round that changes it less is the last
PASSES = 4  # all levels together may take this many times the limit on work
COUNTLESS = 1e6  # stages, where the score takes every value


class Stages(NamedTuple):
    """Each entry is for the way up from its level to the next.

    The first level is the start's, and the last way ends in the event.
    """

    levels: np.ndarray
    falls: np.ndarray  # of ln p_l
    parts: np.ndarray  # of the relative variance
    steps: np.ndarray  # of the copies, for each replica
    error: float  # about the relative error of the sum of `parts`
    counts: np.ndarray  # of the stages that each entry stands for
    moments: np.ndarray  # E q² / (E q)² at the end of each


def _scores(problem: Problem, found: Equations) -> np.ndarray:
    """[time, state], as the engine has them: ±∞ where a path has ended."""
    score, network = problem.formulas.score, found.network
    if score is None:
        raise ProblemError(
            "method.score", "There is no score to judge. Give a formula that is larger nearer B."
        )
    observable = problem.formulas.observable
    is_timed = TIME in names_in(score, *([observable] if observable else []))
    if is_timed and not problem.kind.has_clock:
        raise too_large(problem, "with no horizon, a score that depends on t has endless states")
    times = found.times if is_timed else found.times[:1]
    scores = np.array([problem.evaluate(score, network.points, time) for time in times], float)
    if is_timed:  # no jump comes at the horizon itself, where a score may well be undefined
        scores[-1] = np.where(np.isfinite(scores[-1]), scores[-1], scores[-2])
    scores = scores.clip(-HUGE, HUGE)
    scores[:, network.has_ended] = np.where(network.in_target, np.inf, -np.inf)[network.has_ended]
    undefined = np.isnan(scores).any(axis=0) * (found.occupation * network.totals)
    if undefined.sum() > 1e-3 * found.probability:
        raise undefined_score(problem, network.points[undefined.argmax()])
    scores[np.isnan(scores)] = -HUGE
    return np.broadcast_to(scores, (len(found.times), len(network.points))).copy()


def _stages(levels: np.ndarray, counts: np.ndarray, entered: Entered, found: Equations) -> Stages:
    """`counts` are the stages that each entry stands for."""
    reached = np.minimum.accumulate(entered.reached.clip(SMALLEST, 1))
    falls = -np.diff(np.log(reached), prepend=0)
    chance = entered.chance.clip(SMALLEST)
    moments = (reached / chance * (entered.square * (found.probability / chance))).clip(1)
    steps = entered.steps / reached
    # A mean over the ends of n stages leans to the last, by 1/n.
    before = np.append(1, moments[:-1])
    rise = np.log(moments / before) + 1e-12
    mean_moments = moments * np.expm1(-rise) / np.expm1(-rise / counts) / counts
    mean_steps = steps - np.diff(steps, prepend=steps[0]) * (1 - 1 / counts) / 2
    fall = falls / counts
    return Stages(
        levels=levels,
        falls=falls,
        parts=counts * (np.expm1(fall) + 2 * np.sinh(fall) * (mean_moments - 1)),
        steps=counts * -np.expm1(-fall) * mean_steps,
        error=abs(falls.sum() + np.log(found.probability)) / max(falls.sum(), 1),
        counts=counts,
        moments=moments,
    )


def _affordable_levels(found: Equations, wanted: int) -> int:
    count = min(int(PASSES * found.limits.work / found.level_work), MOST_LEVELS)
    if count < min(wanted, FEWEST_LEVELS):
        cause = f"the variance needs it solved at many levels, on {len(found.occupation):,} states"
        raise too_large(found.problem, cause)
    return count


def stages_of(
    problem: Problem, found: Equations, fixed: Sequence[float] | None, checkpoint: Checkpoint
) -> Stages:
    """With these fixed levels, or else those of AMS."""
    scores = _scores(problem, found)
    if fixed is None:
        return _adaptive_stages(problem, found, scores, checkpoint)
    return _fixed_stages(found, scores, fixed, checkpoint)


def _fixed_stages(
    found: Equations, scores: np.ndarray, levels: Sequence[float], checkpoint: Checkpoint
) -> Stages:
    """A score that equals a fixed level has passed it."""
    cuts = np.array([*np.nextafter([one for one in levels if one > scores[0, 0]], -np.inf), HUGE])
    if len(cuts) * found.level_work > PASSES * found.limits.work:
        raise too_large(found.problem, f"it must be solved at each of {len(cuts):,} levels")
    entered = found.entered(scores, cuts, checkpoint)
    return _stages(np.append(scores[0, 0], cuts[:-1]), np.ones(len(cuts)), entered, found)


def _possible_levels(problem: Problem, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The levels that AMS may stop at, ascending, and whether replicas tie at each."""
    ties = np.unique(scores[:1] if len(scores) == 1 else scores[1:][scores[1:] == scores[:-1]])
    ties = values = np.union1d(ties, scores[0, 0])
    if (scores != scores[0]).any():
        values = np.unique(np.concatenate([scores.ravel(), np.nextafter(ties, -np.inf)]))
    stops_early = problem.score_name == "vanilla" and problem.event.threshold is not None
    last = problem.event.threshold if stops_early else np.nextafter(HUGE, 0)
    levels = np.append(values[(values >= scores[0, 0]) & (values <= last)], HUGE)
    return levels, np.isin(levels, [*ties, HUGE])


def _adaptive_stages(
    problem: Problem, found: Equations, scores: np.ndarray, checkpoint: Checkpoint
) -> Stages:
    """Levels are solved for in rounds, where the sum is least sure."""
    levels, is_tie = _possible_levels(problem, scores)
    affordable = _affordable_levels(found, len(levels))
    at_once = min(affordable // 3, LEVELS_AT_ONCE)
    if len(levels) <= min(affordable, 4 * LEVELS_AT_ONCE):
        at_once = len(levels)
    fresh = np.unique(np.linspace(0, len(levels) - 1, at_once).round().astype(int))
    known: dict[int, np.ndarray] = {}
    sums, top = [], levels[max(len(levels) - 2, 0)]
    while True:
        entered = found.entered(scores, levels[fresh], checkpoint)
        known |= dict(zip(fresh.tolist(), np.transpose(entered), strict=True))
        places = np.array(sorted(known))
        gaps = np.diff(places, prepend=-1)
        counts = np.where(is_tie[places], gaps, COUNTLESS)
        so_far = Entered(*np.transpose([known[place] for place in places]))
        # The replicas that tie at a level are killed on the way up from it.
        stages = _stages(np.minimum(levels[places - gaps + 1], top), counts, so_far, found)
        sums.append(stages.parts.sum())
        doubts = stages.parts * np.minimum(stages.falls, 1) * (gaps > 1)
        if not doubts.any():
            return stages
        change = abs(sums[-2] / sums[-1] - 1) if len(sums) > 1 else 1.0
        is_settled = change < SETTLED and stages.falls[gaps > 1].max() < 1
        if is_settled or len(known) + at_once > affordable:
            return stages._replace(error=stages.error + change)
        fresh = _between(places, doubts, at_once)


def _between(places: np.ndarray, doubts: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` more places. Splitting an interval in n leaves 1/n² of its doubt in each."""
    gaps, pieces = np.diff(places, prepend=-1), np.ones(len(places), int)
    for _ in range(count):
        left = doubts / pieces**2 * (pieces < gaps)
        pieces[left.argmax()] += left.any()
    ends = zip(places - gaps, places, pieces, strict=True)
    inside = [np.linspace(low, high, number + 1)[1:-1] for low, high, number in ends]
    return np.concatenate(inside).round().astype(int)
