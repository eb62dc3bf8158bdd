"""One run with its whole history: what the page plays, and `history` gives as tables.

Each family of algorithms keeps its own kind of history, and so has its own `Recording`.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.chain import Chain
from ..methods import algorithm_for
from ..methods.equilibrium.base import EquilibriumAlgorithm, burnt_steps
from ..methods.particles.base import GOING, NOTES, ParticleAlgorithm
from ..methods.populations.base import RecordedRun
from ..methods.populations.weighted_ensemble import WALKERS, edges_of
from ..methods.rates.basin import Basin, basin_of, inside_surface
from ..methods.rates.recycling import window_of
from ..methods.replicas.journaled import JournaledRun
from ..methods.single_run import SingleRun
from ..problem import Problem, ProblemError
from ..problem.formula import Node
from .choice import Choice
from .genealogy import living
from .result import Result

MOST_ROWS = 5_000_000  # of a table of paths

Table = dict[str, np.ndarray]


class Recording(SingleRun):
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

    def tables(self, every: int = 1) -> dict[str, Table]:
        """The finished run's `genealogy` and `paths`, with one point of the paths in `every`."""
        raise NotImplementedError

    @property
    def _column_names(self) -> list[str]:
        observed = ["Φ"] if self.problem.kind.has_threshold else []
        return [*self.problem.model.variables, "t", *observed]

    def _named(self, points: np.ndarray) -> Table:
        return dict(zip(self._column_names, points.T, strict=False))


class ReplicaRecording(Recording, JournaledRun):
    """A run of replicas: who was copied from whom, and every path."""

    @property
    def basin(self) -> Basin:
        """For a rate, what a plain path round A has told."""
        return basin_of(self.problem)

    @property
    def surface(self) -> Node | None:
        """The inside of the surface at which cycles are counted, unless that is the edge of A."""
        return inside_surface(self.problem) if self.basin.surface else None

    def tables(self, every: int = 1) -> dict[str, Table]:
        entries = self.entries
        alive = living(entries)
        if sum(map(self.length, alive)) > MOST_ROWS * every:
            message = f"The paths have over {MOST_ROWS:,} points. Keep fewer, with every (--every)."
            raise ProblemError("every", message)
        genealogy = {"path": np.arange(len(entries))}
        genealogy |= {name: entries[name] for name in entries.dtype.names or ()}
        pieces = [self.path(entry).points[::every] for entry in alive]
        points = np.concatenate([np.empty((0, len(self._column_names) + 1)), *pieces])
        paths = {
            "path no.": np.repeat(alive, [len(piece) for piece in pieces]),
            **self._named(points),
            "score ξ": points[:, -1],
        }
        return {"genealogy": genealogy, "paths": paths}


class Particles(NamedTuple):
    """Every particle's path. `points` are as `Chain.read` gives them, by particle and then time."""

    points: np.ndarray
    owners: np.ndarray  # [point]: its particle
    heights: np.ndarray  # [point]: the score, in thresholds
    firsts: np.ndarray  # [particle]: its first point; the rest are for each particle too
    lasts: np.ndarray
    parents: np.ndarray
    floors: np.ndarray  # the threshold of its birth
    fates: np.ndarray  # GOING, KILLED, FAILED or ARRIVED
    complete: bool  # False if there was no room for all

    @property
    def fate_names(self) -> np.ndarray:
        return np.array(["going", "killed", "failed", "arrived"])[self.fates]


class ParticleRecording(Recording):
    """A run of RESTART, ordinary splitting or importance sampling."""

    _batch: ParticleAlgorithm

    @property
    def importance(self) -> Node:
        """The score as the algorithm reads it, which is as a cost."""
        return self._batch.importance(self.problem)

    @cached_property
    def particles(self) -> Particles:
        """The particles of the finished run."""
        rows = self._batch.trail.kept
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

    def tables(self, every: int = 1) -> dict[str, Table]:
        particles = self.particles
        times = particles.points[:, self.problem.dimension]
        genealogy = {
            "particle": np.arange(len(particles.firsts)),
            "parent": particles.parents,
            "threshold": particles.floors,
            "born": times[particles.firsts],
            "ended": times[particles.lasts],
            "fate": particles.fate_names,
        }
        paths = {
            "particle no.": particles.owners[::every],
            **self._named(particles.points[::every]),
        }
        return {"genealogy": genealogy, "paths": paths}


class PopulationRecording(Recording, RecordedRun):
    """A run of weighted ensemble or cloning. `history` has the walkers after each interval."""

    @property
    def bin_edges(self) -> np.ndarray:
        """The scores that part a weighted ensemble's bins."""
        return edges_of(self.problem)

    @property
    def walkers_a_bin(self) -> int | None:
        return self.problem.method[WALKERS]

    @property
    def burn_in(self) -> float:
        """For a rate, the time before which arrivals do not count."""
        return window_of(self.problem)[0]

    def tables(self, every: int = 1) -> dict[str, Table]:
        generations = self.history.generations
        if not generations:
            raise ProblemError(
                "", "The run ended before its first resampling, so it has no history."
            )
        sizes = [len(one.scores) for one in generations]
        firsts = np.cumsum([0, *sizes])
        parents = [one.parents + first for one, first in zip(generations[1:], firsts, strict=False)]
        fates = np.concatenate([one.fates for one in generations])
        genealogy = {
            "walker": np.arange(firsts[-1]),
            "parent": np.concatenate([np.full(sizes[0], -1), *parents]),
            "generation": np.repeat(np.arange(len(sizes)), sizes),
            "log_weight": np.concatenate([one.log_weights for one in generations]),
            "fate": np.array(["failed", "going", "arrived"])[fates + 1],
        }
        paths = {
            "walker no.": genealogy["walker"],
            **self._named(np.concatenate([one.points for one in generations])),
            "score ξ": np.concatenate([one.scores for one in generations]),
        }
        return {
            "genealogy": genealogy,
            "paths": {name: one[::every] for name, one in paths.items()},
        }


class Samples(NamedTuple):
    """A sampler's state at even times, which the first axis of each array runs over."""

    times: np.ndarray
    points: np.ndarray  # [time, particle, variable]
    shares: np.ndarray  # [time, particle, temperature]
    counted: np.ndarray  # whether the burn-in is over
    estimates: np.ndarray  # from every step so far, not only the samples; NaN during the burn-in
    errors: np.ndarray  # from the batches so far
    acceptance: np.ndarray | None  # [time, pair of neighbours]: the chance of a swap, if tried
    ladder: tuple[float, ...]


class SamplerRecording(Recording):
    """A run at equilibrium: where the particles were, and their shares of each temperature."""

    _batch: EquilibriumAlgorithm

    @cached_property
    def samples(self) -> Samples:
        """The samples of the finished run."""
        problem, potential = self.problem, self.problem.formulas.potential
        assert potential is not None
        rows, ladder = self._batch.tally.trail.kept, self._batch.ladder(problem)
        size, coordinates = len(ladder), len(ladder) * problem.dimension
        points = rows[:, :coordinates].reshape(-1, size, problem.dimension)
        labels = rows[:, coordinates : coordinates + size]
        totals, tops, ages, batches = rows[:, -4:].T
        steps = np.minimum(ages, problem.horizon_steps)

        energies = np.nan_to_num(problem.evaluate(potential, points))
        shares = self._batch.temperature_shares(problem, energies)
        by_particle = np.argsort(labels, axis=1)[..., None]
        estimates, errors = self._so_far(totals, tops, steps, batches.astype(int))
        return Samples(
            times=steps * problem.dt,
            points=np.take_along_axis(points, by_particle, 1),
            shares=np.take_along_axis(shares, by_particle, 1),
            counted=steps > burnt_steps(problem),
            estimates=estimates,
            errors=errors,
            acceptance=self._batch.swap_chances(problem, energies),
            ladder=ladder,
        )

    def tables(self, every: int = 1) -> dict[str, Table]:
        samples = self.samples
        times, particles = (
            indices.ravel()[::every] for indices in np.indices(samples.points.shape[:2])
        )
        points = np.column_stack([samples.points[times, particles], samples.times[times]])
        paths = {
            "particle no.": particles,
            **self._named(points),
            "cold share": samples.shares[times, particles, 0],
        }
        return {"paths": paths}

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


# By `Algorithm.family`.
RECORDINGS: dict[str, type[Recording]] = {
    "replicas": ReplicaRecording,
    "particles": ParticleRecording,
    "equilibrium": SamplerRecording,
    "bins": PopulationRecording,
    "clones": PopulationRecording,
}
