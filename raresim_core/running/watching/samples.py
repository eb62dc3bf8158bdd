"""A watched run at equilibrium: where the particles were, and their shares of each temperature."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...methods.equilibrium.machinery.base import EquilibriumAlgorithm, burnt_steps
from ...methods.equilibrium.swapping import weights
from ...problem.formula import name, number
from ...problem.formula.numeric import evaluate_all
from .watched import Watched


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
