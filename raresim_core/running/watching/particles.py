"""A watched run of RESTART, ordinary splitting or importance sampling."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...methods.particles.machinery.base import GOING, NOTES
from .watched import Watched


class Particles(NamedTuple):
    """`points` are as `Chain.read` gives them, and in order of particle and then of time."""

    points: np.ndarray
    owners: np.ndarray  # [point]: its particle
    heights: np.ndarray  # [point]: the score, in thresholds
    firsts: np.ndarray  # [particle]: its first point; the rest are for each particle too
    lasts: np.ndarray
    parents: np.ndarray
    floors: np.ndarray  # the threshold of its birth
    fates: np.ndarray  # see `methods.branching`
    complete: bool  # False if there was no room for all


class WatchedParticles(Watched):
    @cached_property
    def particles(self) -> Particles:
        """Ask only when the run is over."""
        rows = self._batch.brood.trail.kept
        rows = rows[np.argsort(rows[:, -len(NOTES)], kind="stable")]
        owners, parents, floors, heights, fates = rows[:, -len(NOTES) :].T
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        lasts = np.append(firsts[1:], len(rows)) - 1
        parents, floors, fates = (
            column.astype(int) for column in (parents[firsts], floors[firsts], fates[lasts])
        )
        points, complete = self.chain.read(rows[:, : -len(NOTES)]), bool((fates != GOING).all())
        return Particles(
            points, owners.astype(int), heights, firsts, lasts, parents, floors, fates, complete
        )
