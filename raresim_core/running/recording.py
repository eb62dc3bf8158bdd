"""One run with its whole history, and its `Result`."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.chain import Chain
from ..methods import algorithm_for
from ..methods.equilibrium.base import EquilibriumAlgorithm, burnt_steps
from ..methods.equilibrium.swapping import weights
from ..methods.particles.base import GOING, NOTES, ParticleAlgorithm
from ..methods.populations.base import RecordedRun
from ..methods.replicas.journaled import JournaledRun
from ..methods.single_run import SingleRun
from ..problem import Problem
from ..problem.formula import name, number
from ..problem.formula.numeric import evaluate_all
from .choice import Choice
from .result import Result


class Watched(SingleRun):
    """Run `index` of a seed, by the problem's own algorithm. The problem must be `prepared`."""

    choice: Choice | None = None  # of its score, if pilot runs made one

    def __init__(
        self, problem: Problem, seed: int, index: int = 0, chain: Chain | None = None
    ) -> None:
        super().__init__(algorithm_for(problem), problem, seed, index, chain)
        self.result: Result | None = None

    def advance(self, blocks: int = 5000) -> None:
        """Do a bounded amount of work. `result` is set when the run is over."""
        super().advance(blocks)
        if self.outcome is not None:
            rows, failure = self.outcome.rows, self.outcome.failure
            self.result = Result(
                self.problem, self.seed, 1, rows, self.seconds, failure, choice=self.choice
            )

    def finish(self) -> Result:
        while self.result is None:
            self.advance()
        return self.result


class WatchedRun(Watched, JournaledRun):
    """A watched run of replicas: who was copied from whom, and every path."""


# A watched run of RESTART, ordinary splitting or importance sampling.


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


# A watched run of a weighted ensemble, or of cloning.


class WatchedPopulation(Watched, RecordedRun):
    """Its `history` has the walkers at the end of each interval."""


# A watched run at equilibrium: where the particles were, and their shares of each temperature.


class Samples(NamedTuple):
    """The first axis of each array runs over the times."""

    times: np.ndarray
    points: np.ndarray  # [time, particle, variable]
    shares: np.ndarray  # [time, particle, temperature]
    counted: np.ndarray  # whether the burn-in is over
    estimates: np.ndarray  # from every step so far, not only the samples; NaN during the burn-in
    errors: np.ndarray  # from the batches so far
    acceptance: np.ndarray  # [time, pair of neighbours]: the chance of a swap that is tried now
    ladder: tuple[float, ...]


def shares_of(energies: np.ndarray, ladder: tuple[float, ...], epsilon: float) -> np.ndarray:
    """Infinite swapping's ρ[sample, particle, temperature], from V[sample, particle]."""
    size, order = len(ladder), np.argsort(energies, axis=1)
    words = [f"v{particle}" for particle in range(size)]
    alphas = [number(alpha) for alpha in ladder]
    matrix, _ = weights([name(word) for word in words], alphas, number(epsilon))
    trees = [tree for row in matrix for tree in row]
    found = []
    for part in np.array_split(np.take_along_axis(energies, order, 1), len(energies) // 2000 + 1):
        values = evaluate_all(trees, dict(zip(words, part.T, strict=True)))
        found.append(np.stack([np.broadcast_to(value, len(part)) for value in values], axis=-1))
    ranked = np.concatenate(found).reshape(-1, size, size).transpose(0, 2, 1)
    return np.take_along_axis(ranked, np.argsort(order, axis=1)[..., None], 1)


class WatchedSampler(Watched):
    _batch: EquilibriumAlgorithm

    @cached_property
    def samples(self) -> Samples:
        """Ask only when the run is over."""
        problem, potential = self.problem, self.problem.formulas.potential
        assert potential is not None
        rows, ladder = self._batch.tally.trail.kept, self._batch.ladder(problem)
        size, coordinates = len(ladder), len(ladder) * problem.dimension
        points = rows[:, :coordinates].reshape(-1, size, problem.dimension)
        labels = rows[:, coordinates : coordinates + size]
        totals, tops, ages, batches = rows[:, -4:].T
        steps = np.minimum(ages, problem.horizon_steps)

        energies = np.nan_to_num(problem.evaluate(potential, points))
        if self._batch.shares_temperatures:
            shares = shares_of(energies, ladder, problem.model.epsilon)
        else:
            shares = np.broadcast_to(np.eye(size), (len(rows), size, size))
        gains = np.diff(ladder) * np.diff(energies, axis=1) / problem.model.epsilon
        by_particle = np.argsort(labels, axis=1)[..., None]
        estimates, errors = self._so_far(totals, tops, steps, batches.astype(int))
        return Samples(
            times=steps * problem.dt,
            points=np.take_along_axis(points, by_particle, 1),
            shares=np.take_along_axis(shares, by_particle, 1),
            counted=steps > burnt_steps(problem),
            estimates=estimates,
            errors=errors,
            acceptance=np.exp(np.minimum(gains, 0)),
            ladder=ladder,
        )

    def _so_far(
        self, totals: np.ndarray, tops: np.ndarray, steps: np.ndarray, batches: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and its error at each sample, from the closed batches and the open one."""
        closed_totals, closed_tops, lengths = self._batch.tally.batches[0].T
        with np.errstate(all="ignore"):
            sums = closed_totals * np.exp(closed_tops)
            so_far = np.append(0, sums.cumsum())[batches] + totals * np.exp(tops)
            counts = steps - burnt_steps(self.problem)
            means = sums / lengths
            errors = [
                means[:count].std(ddof=1) / count**0.5 if count >= 4 else np.nan
                for count in range(len(means) + 1)
            ]
            return np.where(counts > 0, so_far / counts, np.nan), np.array(errors)[batches]


# How a run of each family of algorithms is watched.

WATCHED: dict[str, type[Watched]] = {
    "replicas": WatchedRun,
    "particles": WatchedParticles,
    "equilibrium": WatchedSampler,
    "bins": WatchedPopulation,
    "clones": WatchedPopulation,
}
