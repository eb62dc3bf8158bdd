"""How paths enter each level of a score, which gives its `LevelProfile`. A level takes one solve.

On a grid the score takes every value, so links are cut where they cross a level. On listed states
it takes few, and paths jump past a level. Either way, levels are added where the sum is least sure.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from ...problem import Problem
from ...problem.formula import names_in
from ...problem.formula.names import TIME
from ...problem.geometry.faults import undefined_score
from ..cancelling import Checkpoint, carry_on
from ..loss.sections import HUGE, just_above, no_score, require_score, with_stalls
from .chain import too_large
from .elimination import SMALLEST, Elimination
from .grid import GridChain
from .lattice import flows_of, link_rates
from .solutions import ChainSolution, EntranceMoments
from .variance import COUNTLESS, LevelProfile

# How many levels are solved for. Reasoned, not calibrated.
# On a grid.
FIRST_LEVELS, REFINEMENTS, MOST_STALLS = 10, 20, 40
# On listed states.
FEWEST_LEVELS, LEVELS_AT_ONCE, MOST_LEVELS = 12, 16, 160
SETTLED = 0.01  # of the variance: a round that changes it less is the last
PASSES = 4  # all levels together may take this many times the limit on work


def _profile(
    found: ChainSolution,
    levels: np.ndarray,
    stages: np.ndarray,
    entered: EntranceMoments,
    first_steps: float,
) -> LevelProfile:
    """The profile that these entrances give.

    `entered` is at the end of the way up from each level.
    """
    reached = np.minimum.accumulate(entered.reached.clip(SMALLEST, 1))
    falls, chance = -np.diff(np.log(reached), prepend=0), entered.chance.clip(SMALLEST)
    return LevelProfile(
        levels=levels,
        stages=stages,
        falls=falls,
        second_moments=(reached / chance * (entered.square * (found.probability / chance))).clip(1),
        steps_left=np.append(first_steps, entered.steps / reached),
        error=abs(falls.sum() + np.log(found.probability)) / max(falls.sum(), 1),
    )


class GridEntrances:
    """The entrances to the levels of a problem's score, on a grid."""

    def __init__(self, problem: Problem, grid: GridChain) -> None:
        self.grid, self._known = grid, dict[float, np.ndarray]()
        scores = problem.evaluate(require_score(problem), grid.chain.points)
        self.scores = np.clip(np.nan_to_num(scores, nan=-HUGE), -HUGE, HUGE)
        self.first_level = float(self.scores[grid.chain.start])
        self._steps = grid.solution.durations / problem.dt

    def _entered(self, level: float) -> np.ndarray:
        """The `EntranceMoments` of one level, as an array."""
        grid, links, solution = self.grid, self.grid.links, self.grid.solution
        free, order = solution.free & (self.scores < level), solution.solver.order
        to_level = self._lengths_to(level)
        lengths = np.minimum(to_level, grid.lengths)
        rates = link_rates(links, lengths)
        equations = Elimination(flows_of(links, rates, free), grid.chain.leaks, order[free[order]])

        # The time spent at a node, times a link's rate, is the chance of entering by that link.
        passes = grid.chain.in_target[links.ends] | (to_level < grid.lengths)
        enters = free[:, None, None] & passes
        masses = (equations.forward(grid.chain.at_start)[:, None, None] * rates)[enters]
        steps = self._steps[links.ends[enters]]
        sums = solution.weights(self._committor_along(enters, lengths), steps) @ masses
        return sums * max(solution.probability / sums[0], 1)  # no level is rarer than the event

    def _lengths_to(self, level: float) -> np.ndarray:
        """How much of each link lies below the level; +∞ if it does not cross it."""
        near, far = self.scores[:, None, None], self.scores[self.grid.links.ends]
        with np.errstate(all="ignore"):
            return np.where((near < level) & (far >= level), (level - near) / (far - near), np.inf)

    def _committor_along(self, chosen: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """q part of the way along the chosen links.

        It is interpolated in logarithms, but linearly where it changes fast beside A or B.
        """
        grid, values = self.grid, self.grid.solution.chances[0]
        near = values[np.nonzero(chosen)[0]]
        far = values[grid.links.ends[chosen]]
        share = (lengths / np.minimum(grid.lengths, 1).clip(1e-9))[chosen].clip(0, 1)
        alike = (near > 0) & (far > 0) & (far < 3 * near) & (near < 3 * far)
        geometric = alike | (grid.lengths[chosen] > 1)
        return np.where(geometric, near ** (1 - share) * far**share, near + share * (far - near))

    def profile(
        self, levels: Iterable[float], is_fixed: bool, checkpoint: Checkpoint = carry_on
    ) -> LevelProfile:
        """The profile over those of these levels that lie above ξ(x0), as fixed ones or AMS's."""
        above = [level for level in levels if self.first_level < level < np.inf]
        for level in set(above) - set(self._known):
            checkpoint()
            self._known[level] = self._entered(level)
        in_target = self.grid.probability * np.array([1, 1, 1 / self.grid.probability, 0])
        entered = EntranceMoments(*np.transpose([*map(self._known.get, above), in_target]))
        starts = np.array([self.first_level, *above])
        is_stall = np.append(starts[1:] <= just_above(starts[:-1]), False)
        stages = np.where(is_stall | is_fixed, 1, COUNTLESS)
        return _profile(
            self.grid.solution, starts, stages, entered, self._steps[self.grid.chain.start]
        )

    def adaptive_profile(self, refinements: int, checkpoint: Checkpoint) -> LevelProfile:
        """The profile of AMS. Each refinement halves the interval that is most in doubt."""
        solution = self.grid.solution
        negligible = 1e-4 * solution.probability * solution.occupation[self.grid.chain.start]
        likely = solution.free & (solution.occupation > negligible)
        top = max(float(self.scores[likely].max()), self.first_level)
        evenly = np.linspace(self.first_level, top, FIRST_LEVELS + 1)
        profile = self.profile(with_stalls(evenly, self._stalls(likely)), False, checkpoint)
        for _ in range(refinements if len(profile.levels) > 1 else 0):
            change = np.abs(np.diff(np.log(profile.second_moments), prepend=0)) + profile.falls / 4
            at = int((profile.parts * change * (profile.stages > 1))[:-1].argmax())
            levels = np.insert(profile.levels, at + 1, profile.levels[at : at + 2].mean())
            profile = self.profile(levels, False, checkpoint)
        return profile

    def _stalls(self, among: np.ndarray) -> list[float]:
        """The levels of plateaus and ridges. In a plane, paths miss a peak that is only a point."""
        shape = self.grid.lattice.shape
        highest_nearby = ndimage.maximum_filter(self.scores.reshape(shape), 3).ravel()
        tops = among & (self.scores == highest_nearby) & (self.scores >= self.first_level)
        levels, counts = np.unique(self.scores[tops], return_counts=True)
        widest, fewest_nodes = np.argsort(-counts)[:MOST_STALLS], 3 ** (len(shape) - 1)
        return [levels[at] for at in widest if counts[at] >= fewest_nodes]


def listed_profile(
    problem: Problem, found: ChainSolution, fixed: Sequence[float] | None, checkpoint: Checkpoint
) -> LevelProfile:
    """The profile of a chain of listed states, with these fixed levels or else those of AMS."""
    scores = _scores(problem, found)
    if fixed is None:
        return _adaptive_profile(problem, found, scores, checkpoint)
    return _fixed_profile(found, scores, fixed, checkpoint)


def _fixed_profile(
    found: ChainSolution, scores: np.ndarray, levels: Sequence[float], checkpoint: Checkpoint
) -> LevelProfile:
    """The profile of fixed levels. A score that equals a fixed level has passed it."""
    cuts = np.array([*np.nextafter([one for one in levels if one > scores[0, 0]], -np.inf), HUGE])
    if len(cuts) * found.level_work > PASSES * found.limits.work:
        raise too_large(found.problem, f"it must be solved at each of {len(cuts):,} levels")
    entered = found.entered(scores, cuts, checkpoint)
    return _profile(
        found, np.append(scores[0, 0], cuts[:-1]), np.ones(len(cuts)), entered, found.steps[0, 0]
    )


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


def _adaptive_profile(
    problem: Problem, found: ChainSolution, scores: np.ndarray, checkpoint: Checkpoint
) -> LevelProfile:
    """The profile of AMS. Levels are solved for in rounds, where the sum is least sure."""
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
        so_far = EntranceMoments(*np.transpose([known[place] for place in places]))
        # The replicas that tie at a level are killed on the way up from it.
        profile = _profile(
            found, np.minimum(levels[places - gaps + 1], top), counts, so_far, found.steps[0, 0]
        )
        sums.append(profile.relative_variance)
        doubts = profile.parts * np.minimum(profile.falls, 1) * (gaps > 1)
        if not doubts.any():
            return profile
        change = abs(sums[-2] / sums[-1] - 1) if len(sums) > 1 else 1.0
        is_settled = change < SETTLED and profile.falls[gaps > 1].max() < 1
        if is_settled or len(known) + at_once > affordable:
            return profile._replace(error=profile.error + change)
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


def _scores(problem: Problem, found: ChainSolution) -> np.ndarray:
    """[time, state], as the engine has them: ±∞ where a path has ended."""
    score, chain = problem.formulas.score, found.chain
    if score is None:
        raise no_score()
    observable = problem.formulas.observable
    is_timed = TIME in names_in(score, *([observable] if observable else []))
    if is_timed and not problem.kind.has_clock:
        raise too_large(problem, "with no horizon, a score that depends on t has endless states")
    times = found.times if is_timed else found.times[:1]
    scores = np.array([problem.evaluate(score, chain.points, time) for time in times], float)
    if is_timed:  # no jump comes at the horizon itself, where a score may well be undefined
        scores[-1] = np.where(np.isfinite(scores[-1]), scores[-1], scores[-2])
    scores = scores.clip(-HUGE, HUGE)
    scores[:, chain.has_ended] = np.where(chain.in_target, np.inf, -np.inf)[chain.has_ended]
    undefined = np.isnan(scores).any(axis=0) * (found.occupation * chain.totals)
    if undefined.sum() > 1e-3 * found.probability:
        raise undefined_score(problem, chain.points[undefined.argmax()])
    scores[np.isnan(scores)] = -HUGE
    return np.broadcast_to(scores, (len(found.times), len(chain.points))).copy()


def _affordable_levels(found: ChainSolution, wanted: int) -> int:
    count = min(int(PASSES * found.limits.work / found.level_work), MOST_LEVELS)
    if count < min(wanted, FEWEST_LEVELS):
        cause = f"the variance needs it solved at many levels, on {len(found.occupation):,} states"
        raise too_large(found.problem, cause)
    return count
