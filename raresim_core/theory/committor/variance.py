"""The variance of splitting at the ε in use, without simulation.

Splitting treats all replicas that enter a level as equals. It pays for that as far as their chances
of going on to B differ. With q the committor, p_l the chance of reaching S_l, and γ_l the law of
the entrance there,

    N · Var p̂ / p²  →  −ln p + 2 ∫ (p_l γ_l(q²) / p² − 1) d(−ln p_l).

The first term under the integral is the relative second moment of q at the entrance, E q² / (E q)²,
which is 1 for a perfect score. Each level takes one sparse solve.
Source: Cérou, Martel and Rousset, equations 3.5 and 3.6.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...problem import Problem
from ..cancelling import Checkpoint, carry_on
from ..elimination import Elimination
from ..loss.level_choice import with_stalls
from ..loss.sections import HUGE, just_above, require_score
from .generator import flows_of, rates
from .solution import Committor

FIRST_LEVELS, REFINEMENTS = 10, 20
MOST_STALLS = 40


class Entrance(NamedTuple):
    """How paths enter one level."""

    minus_log_p: float  # −ln p_l
    second_moment: float  # E q² / (E q)²
    duration: float  # the mean time from there until A or B


class Profile(NamedTuple):
    """The `Entrance` of each level, ascending. The last level is +∞, which is entering B."""

    levels: np.ndarray
    minus_log_p: np.ndarray
    second_moments: np.ndarray
    durations: np.ndarray

    @property
    def ties(self) -> np.ndarray:
        """Which intervals between levels have no width: they lead past a stall."""
        return self.levels[1:] <= just_above(self.levels[:-1])

    def adaptive_parts(self) -> np.ndarray:
        """What each interval adds to N·Var p̂ / p². Killing all that tie is one fixed stage."""
        low, high = self.second_moments[:-1], self.second_moments[1:]
        # The moment varies exponentially, so its logarithmic mean is the one to take.
        with np.errstate(all="ignore"):
            means = np.where(np.abs(high / low - 1) > 1e-6, (high - low) / np.log(high / low), low)
        return np.where(self.ties, self.fixed_parts(), (2 * means - 1) * np.diff(self.minus_log_p))

    def fixed_parts(self) -> np.ndarray:
        """What each stage adds, if these are the fixed levels after ξ(x0)."""
        passed = np.exp(-np.diff(self.minus_log_p))
        return 1 / passed - 1 + (1 / passed - passed) * (self.second_moments[1:] - 1)


class Entrances:
    """The entrances to the levels of a problem's score."""

    def __init__(self, problem: Problem, committor: Committor) -> None:
        self.committor, lattice = committor, committor.lattice
        scores = problem.evaluate(require_score(problem), lattice.points)
        self.scores = np.clip(np.nan_to_num(scores, nan=-HUGE), -HUGE, HUGE)
        self.first_level = float(self.scores[lattice.source])

    def at(self, level: float) -> Entrance:
        solved = self.committor
        links, source = solved.links, solved.lattice.source
        if level <= self.first_level:
            return Entrance(0.0, 1.0, float(solved.durations[source]))
        below = solved.free & (self.scores < level)
        free = self._joined_to_start(below)
        to_level = self._lengths_to(level, below)
        lengths = np.minimum(to_level, solved.lengths)
        flows, cut = rates(links, lengths), lengths < np.inf

        # The time spent at a node, times a link's rate, is the chance of entering by that link.
        jumps, exits = flows_of(links, flows * ~cut), (flows * cut).sum(axis=(1, 2))
        equations = Elimination(jumps, exits, solved.order[free[solved.order]])
        occupation = equations.forward(np.arange(len(free)) == source)
        enters = free[:, None, None] & cut & (solved.wins | (to_level < solved.lengths))
        masses = (occupation[:, None, None] * flows)[enters]
        reached = masses.sum()

        chances = self._committor_along(enters, lengths) / solved.probability
        second_moment = reached * (masses * chances @ chances) / (masses @ chances) ** 2
        return Entrance(
            minus_log_p=float(-np.log(reached)),
            second_moment=float(max(second_moment, 1)),
            duration=float(masses @ solved.durations[links.ends[enters]] / reached),
        )

    def _joined_to_start(self, nodes: np.ndarray) -> np.ndarray:
        lattice = self.committor.lattice
        all_around = np.ones((3,) * len(lattice.shape))
        pieces = ndimage.label(nodes.reshape(lattice.shape), all_around)[0]
        for axis in np.flatnonzero(lattice.periods):  # a ring's last nodes are its first
            for place in np.ndindex(pieces.take(0, axis).shape):
                first, last = (pieces.take(end, axis)[place] for end in (0, -1))
                if first != last:
                    pieces[pieces == last] = first
        return pieces.ravel() == pieces.flat[lattice.source]

    def _lengths_to(self, level: float, below: np.ndarray) -> np.ndarray:
        """How much of each link lies below the level; +∞ if it does not cross it."""
        ends = self.committor.links.ends
        near, far = self.scores[:, None, None], self.scores[ends]
        crosses = (near < level) & (far >= level)
        with np.errstate(all="ignore"):
            lengths = np.where(crosses, (level - near) / (far - near), np.inf)
        lengths[~below[ends] & self.committor.free[ends] & (lengths == np.inf)] = 1
        return lengths

    def _committor_along(self, chosen: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """q part of the way along the chosen links.

        It is interpolated in logarithms, but linearly where it changes fast beside A or B.
        """
        solved = self.committor
        near = solved.values[np.nonzero(chosen)[0]]
        far = solved.values[solved.links.ends[chosen]]
        share = (lengths / np.minimum(solved.lengths, 1).clip(1e-9))[chosen].clip(0, 1)
        alike = (near > 0) & (far > 0) & (far < 3 * near) & (near < 3 * far)
        geometric = alike | (solved.lengths[chosen] > 1)
        return np.where(geometric, near ** (1 - share) * far**share, near + share * (far - near))

    def profile(self, levels: Iterable[float], checkpoint: Checkpoint = carry_on) -> Profile:
        """At ξ(x0), at those of these levels that lie above it, and at B."""
        above = [level for level in levels if self.first_level < level < np.inf]
        entrances = []
        for level in (self.first_level, *above):
            checkpoint()
            entrances.append(self.at(level))
        entrances.append(Entrance(-np.log(self.committor.probability), 1.0, 0.0))
        minus_log_p, second_moments, durations = np.array(entrances).T
        return Profile(
            levels=np.array([self.first_level, *above, np.inf]),
            minus_log_p=np.maximum.accumulate(np.minimum(minus_log_p, minus_log_p[-1])),
            second_moments=second_moments,
            durations=durations,
        )

    def stalls(self, among: np.ndarray) -> list[float]:
        """The levels of plateaus and ridges. In a plane, paths miss a peak that is only a point."""
        shape = self.committor.lattice.shape
        highest_nearby = ndimage.maximum_filter(self.scores.reshape(shape), 3).ravel()
        tops = among & (self.scores == highest_nearby) & (self.scores >= self.first_level)
        levels, counts = np.unique(self.scores[tops], return_counts=True)
        widest, fewest_nodes = np.argsort(-counts)[:MOST_STALLS], 3 ** (len(shape) - 1)
        return [levels[at] for at in widest if counts[at] >= fewest_nodes]

    def adaptive_profile(self, refinements: int, checkpoint: Checkpoint) -> Profile:
        """Levels are added where the integral is least sure."""
        solved = self.committor
        negligible = 1e-4 * solved.probability * solved.occupation[solved.lattice.source]
        likely = solved.free & (solved.occupation > negligible)
        top = max(float(self.scores[likely].max()), self.first_level)
        evenly = np.linspace(self.first_level, top, FIRST_LEVELS + 1)
        profile = self.profile(with_stalls(evenly, self.stalls(likely)).tolist(), checkpoint)
        if len(profile.levels) > 2:
            for _ in range(refinements):
                checkpoint()
                profile = self._refined(profile)
        return profile

    def _refined(self, profile: Profile) -> Profile:
        """With one more level, halfway along the finite interval that is most in doubt."""
        change = np.abs(np.diff(np.log(profile.second_moments))) + np.diff(profile.minus_log_p) / 4
        doubt = np.where(profile.ties, 0, profile.adaptive_parts() * change)
        at = int(doubt[:-1].argmax()) + 1
        level = profile.levels[at - 1 : at + 1].mean()
        entrance = self.at(level)
        in_order = np.clip(entrance.minus_log_p, *profile.minus_log_p[at - 1 : at + 1])
        return Profile(
            levels=np.insert(profile.levels, at, level),
            minus_log_p=np.insert(profile.minus_log_p, at, in_order),
            second_moments=np.insert(profile.second_moments, at, entrance.second_moment),
            durations=np.insert(profile.durations, at, entrance.duration),
        )
