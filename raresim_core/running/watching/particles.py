"""A watched run of RESTART, ordinary splitting or importance sampling."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...methods.particles.machinery.base import GOING, NOTES, ParticleAlgorithm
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
    fates: np.ndarray  # GOING, KILLED, FAILED or ARRIVED
    complete: bool  # False if there was no room for all


class WatchedParticles(Watched):
    _batch: ParticleAlgorithm

    @cached_property
    def particles(self) -> Particles:
        """Ask only when the run is over."""
        rows = self._batch.swarm.trail.kept
        rows = rows[np.argsort(rows[:, -len(NOTES)], kind="stable")]
        owners, parents, floors, heights, fates = rows[:, -len(NOTES) :].T
        firsts = np.flatnonzero(np.diff(owners, prepend=-1))
        lasts = np.append(firsts[1:], len(rows)) - 1
        return Particles(
            points=self.chain.read(rows[:, : -len(NOTES)]),
            owners=owners.astype(int),
            heights=heights,
            firsts=firsts,
            lasts=lasts,
            parents=parents[firsts].astype(int),
            floors=floors[firsts].astype(int),
            fates=fates[lasts].astype(int),
            complete=bool((fates[lasts] != GOING).all()),
        )
