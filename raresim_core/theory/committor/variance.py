"""The variance of splitting at the ε in use, without simulation (Cérou, Martel and Rousset, eq. 3.5 and 3.6).

With q the committor, p_l the chance of reaching S_l, and γ_l the law of the entrance there,

    N · Var p̂ / p²  →  −ln p + 2 ∫ (p_l γ_l(q²) / p² − 1) d(−ln p_l).

The ratio under the integral is 1 + Var q / (E q)² at the entrance, and is 1 for a perfect score.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...problem import Problem
from ..loss.level_choice import with_stalls
from ..loss.sections import HUGE, just_above, require_score
from .generator import outflow, rates, solver
from .solution import Committor

FIRST_LEVELS, REFINEMENTS = 10, 20
MOST_STALLS = 40


class Profile(NamedTuple):
    """For each level, ascending. The last is +∞, which is entering B."""

    levels: np.ndarray
    rarity: np.ndarray  # −ln p_l
    ratios: np.ndarray
    durations: np.ndarray  # the mean time from the entrance until A or B

    @property
    def ties(self) -> np.ndarray:
        """Which intervals between levels have no width: they lead past a stall."""
        return self.levels[1:] <= just_above(self.levels[:-1])

    def adaptive_parts(self) -> np.ndarray:
        """What each interval adds to N·Var p̂ / p². All that tie are killed at once, which is one fixed stage."""
        low, high = self.ratios[:-1], self.ratios[1:]
        with np.errstate(
            all="ignore"
        ):  # the ratio varies exponentially, so its logarithmic mean is the one to take
            means = np.where(np.abs(high / low - 1) > 1e-6, (high - low) / np.log(high / low), low)
        return np.where(self.ties, self.fixed_parts(), (2 * means - 1) * np.diff(self.rarity))

    def fixed_parts(self) -> np.ndarray:
        """What each stage adds, if these are the fixed levels after ξ(x0)."""
        passed = np.exp(-np.diff(self.rarity))
        return 1 / passed - 1 + (1 / passed - passed) * (self.ratios[1:] - 1)


class Entrances:
    def __init__(self, problem: Problem, committor: Committor) -> None:
        self.committor, lattice = committor, committor.lattice
        scores = problem.evaluate(require_score(problem), lattice.points)
        self.scores = np.clip(np.nan_to_num(scores, nan=-HUGE), -HUGE, HUGE)
        self.first_level = float(self.scores[lattice.source])

    def at(self, level: float) -> tuple[float, float, float]:
        """−ln p_l, the ratio and the duration."""
        solved, scores = self.committor, self.scores
        links, lattice = solved.links, solved.lattice
        if level <= self.first_level:
            return 0.0, 1.0, float(solved.durations[lattice.source])
        below = solved.free & (scores < level)
        pieces = ndimage.label(below.reshape(lattice.shape), np.ones((3,) * len(lattice.shape)))[
            0
        ].ravel()
        free = pieces == pieces[lattice.source]
        near, far = scores[:, None, None], scores[links.ends]
        with np.errstate(all="ignore"):
            to_level = np.where(
                (far >= level) & (near < level), (level - near) / (far - near), np.inf
            )
        to_level[~below[links.ends] & solved.free[links.ends] & (to_level == np.inf)] = 1
        lengths = np.minimum(to_level, solved.lengths)
        flows, cut = rates(links, lengths), lengths < np.inf
        stay = np.zeros(len(free))
        stay[free] = solver(outflow(links, flows, free, cut))(
            (np.flatnonzero(free) == lattice.source) * 1.0, "T"
        )
        enters = free[:, None, None] & cut & (solved.wins | (to_level < solved.lengths))
        starts, ends = solved.values[np.nonzero(enters)[0]], solved.values[links.ends[enters]]
        share = (lengths / np.minimum(solved.lengths, 1).clip(1e-9))[enters].clip(0, 1)
        geometric = (starts > 0) & (ends > 0) & (ends < 3 * starts) & (starts < 3 * ends) | (
            solved.lengths[enters] > 1
        )
        chances = np.where(
            geometric, starts ** (1 - share) * ends**share, starts + share * (ends - starts)
        )
        masses, chances = (stay[:, None, None] * flows)[enters], chances / solved.probability
        reached = masses.sum()
        ratio = max(reached * (masses * chances @ chances) / (masses @ chances) ** 2, 1)
        return (
            float(-np.log(reached)),
            float(ratio),
            float(masses @ solved.durations[links.ends[enters]] / reached),
        )

    def profile(
        self, levels: list[float], checkpoint: Callable[[], object] = lambda: None
    ) -> Profile:
        levels = [
            self.first_level,
            *(level for level in levels if self.first_level < level < np.inf),
        ]
        found = [(checkpoint(), self.at(level))[1] for level in levels]
        rarity, *others = np.array([*found, (-np.log(self.committor.probability), 1.0, 0.0)]).T
        return Profile(
            np.array([*levels, np.inf]),
            np.maximum.accumulate(np.minimum(rarity, rarity[-1])),
            *others,
        )

    def stalls(self, among: np.ndarray) -> list[float]:
        """The levels of plateaus and ridges. In a plane, paths miss a peak that is only a point."""
        shape = self.committor.lattice.shape
        tops = among & (
            self.scores == ndimage.maximum_filter(self.scores.reshape(shape), 3).ravel()
        )
        levels, counts = np.unique(
            self.scores[tops & (self.scores >= self.first_level)], return_counts=True
        )
        return [
            levels[at]
            for at in np.argsort(-counts)[:MOST_STALLS]
            if counts[at] >= 3 ** (len(shape) - 1)
        ]

    def adaptive_profile(self, refinements: int, checkpoint: Callable[[], object]) -> Profile:
        """Levels are added where the integral is least sure."""
        solved = self.committor
        likely = solved.free & (
            solved.occupation > 1e-4 * solved.probability * solved.occupation.max()
        )
        top = max(float(self.scores[likely].max()), self.first_level)
        levels = with_stalls(
            np.linspace(self.first_level, top, FIRST_LEVELS + 1), self.stalls(likely)
        )
        profile = self.profile(levels.tolist(), checkpoint)
        for _ in range(refinements * (len(profile.levels) > 2)):
            gaps, logs = np.diff(profile.rarity), np.log(profile.ratios)
            doubt = (profile.adaptive_parts() * ~profile.ties * (np.abs(np.diff(logs)) + gaps / 4))[
                :-1
            ]
            at = int(doubt.argmax()) + 1
            level = profile.levels[at - 1 : at + 1].mean()
            checkpoint()
            rarity, *others = self.at(level)
            entry = (level, np.clip(rarity, *profile.rarity[at - 1 : at + 1]), *others)
            profile = Profile(
                *(np.insert(array, at, value) for array, value in zip(profile, entry, strict=True))
            )
        return profile
