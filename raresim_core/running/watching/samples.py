"""A watched run at equilibrium: where the particles were, and what share of each temperature they had."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...methods.equilibrium.machinery.base import burnt_steps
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
    acceptance: (
        np.ndarray
    )  # [time, pair of neighbours]: the chance that a swap tried now is accepted
    ladder: tuple[float, ...]


def shares_of(energies: np.ndarray, ladder: tuple[float, ...], epsilon: float) -> np.ndarray:
    """Infinite swapping's ρ[sample, particle, temperature], from V[sample, particle]."""
    size, order = len(ladder), np.argsort(energies, axis=1)
    trees = weights([name(f"v{j}") for j in range(size)], [*map(number, ladder)], number(epsilon))[
        0
    ]
    found = []
    for part in np.array_split(np.take_along_axis(energies, order, 1), len(energies) // 2000 + 1):
        values = evaluate_all(
            [tree for row in trees for tree in row], {f"v{j}": v for j, v in enumerate(part.T)}
        )
        found.append(np.stack(np.broadcast_arrays(part[:, 0], *values)[1:], axis=-1))
    ranked = np.concatenate(found).reshape(-1, size, size).transpose(0, 2, 1)
    return np.take_along_axis(ranked, np.argsort(order, axis=1)[..., None], 1)


class WatchedSampler(Watched):
    @cached_property
    def samples(self) -> Samples:
        """Ask only when the run is over."""
        problem, rows, ladder = (
            self.problem,
            self._batch.tally.trail.kept,
            self._batch.ladder(self.problem),
        )
        size, dimension, potential = len(ladder), problem.dimension, problem.formulas.potential
        assert potential is not None
        points = rows[:, : size * dimension].reshape(-1, size, dimension)
        energies = np.nan_to_num(problem.evaluate(potential, points))
        shares = np.broadcast_to(np.eye(size), (len(rows), size, size))
        if problem.method.algorithm == "infinite-swapping":
            shares = shares_of(energies, ladder, problem.model.epsilon)
        gains = np.diff(ladder) * np.diff(energies, axis=1) / problem.model.epsilon
        slots = np.argsort(rows[:, size * dimension : size * (dimension + 1)], axis=1)[..., None]
        steps = np.minimum(rows[:, -2], problem.horizon_steps)
        points, shares = (np.take_along_axis(array, slots, 1) for array in (points, shares))
        estimates, errors = self._running(rows, steps)
        counted, acceptance = steps > burnt_steps(problem), np.exp(np.minimum(gains, 0))
        return Samples(
            steps * problem.dt, points, shares, counted, estimates, errors, acceptance, ladder
        )

    def _running(self, rows: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        batches, batch = self._batch.tally.batches[0], rows[:, -1].astype(int)
        with np.errstate(all="ignore"):
            sums, lengths = batches[:, 0] * np.exp(batches[:, 1]), batches[:, 2]
            so_far = np.append(0, sums.cumsum())[batch] + rows[:, -4] * np.exp(rows[:, -3])
            counts = steps - burnt_steps(self.problem)
            means = sums / lengths
            errors = [
                means[:count].std(ddof=1) / count**0.5 if count >= 4 else np.nan
                for count in range(len(means) + 1)
            ]
            return np.where(counts > 0, so_far / counts, np.nan), np.array(errors)[batch]
