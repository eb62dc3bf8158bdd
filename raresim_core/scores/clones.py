"""The two-clone experiment (Cérou, Martel and Rousset, §5.8): a check of sup Loss by simulation.

Let P be the chance that AMS with two replicas is over after at most one iteration. Then ε ln P tends to
sup Loss − 2 U(x0, B). At any ε, P / p² = 1 − ln p + N·Var p̂ / p², which the grid predicts.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..methods.replicas.ams import Ams
from ..problem import Problem, values
from ..problem.settings import read
from ..problem.wording import strict
from ..running.arguments import Progress, read_runs, read_seed, read_threads
from ..running.ensemble import Ensemble
from ..theory.committor.solution import committor_on
from ..theory.loss.curve import shared_loss
from .prediction import variance_on
from .preparing import prepared

NODES = 129
FEWEST_SUCCESSES = 20
CHUNK = 100_000


class _TwoClones(Ams):
    most_iterations = 1


@dataclass(frozen=True, eq=False)
class TwoClones:
    """`measured` and `predicted` are ε ln P for each ε; the first is NaN where P is too small to count."""

    seed: int
    epsilons: np.ndarray
    successes: np.ndarray
    measured: np.ndarray
    errors: np.ndarray
    predicted: np.ndarray
    limit: float  # sup Loss − 2 U(x0, B)

    def describe(self) -> str:
        counted = np.isfinite(self.measured)
        gap = np.abs(self.measured - self.predicted)[counted] / self.epsilons[counted]
        miss = math.expm1(gap.max(initial=0))
        agreement = f"The counts are within {miss:.0%} of the grid's prediction. " * bool(len(gap))
        return (
            f"{agreement}At ε = {self.epsilons[-1]:.2g} the grid gives ε ln P = {self.predicted[-1]:.3g}, "
            f"on its way to sup Loss − 2U(x0, B) = {self.limit:.3g}."
        )

    def to_dict(self) -> dict[str, Any]:
        return strict(vars(self))


def two_clones(
    problem: Problem,
    runs: int = 300_000,
    seed: int | None = None,
    *,
    epsilons: Iterable[float] | None = None,
    threads: int | None = None,
    progress: Progress = lambda done: None,
    **changes: Any,
) -> TwoClones:
    """P is near p², so it is counted only at those ε for which `runs` should give twenty successes."""
    problem = problem.replace(**changes).replace(
        {"method.algorithm": "ams", "method.replicas": 2, "method.kill": 1}
    )
    runs, seed, curve = read_runs(runs), read_seed(seed), shared_loss(problem, NODES)
    chosen = (
        curve.cost / np.array([1, 1.5, 2, 3, 4, 6, 9, 14, 20]) if epsilons is None else epsilons
    )
    noises = np.array(
        sorted(read("epsilons", lambda given: values.listed(given, values.positive, 24), chosen))[
            ::-1
        ]
    )
    logs, successes, done = np.zeros(len(noises)), np.zeros(len(noises)), 0
    for place, epsilon in enumerate(noises):
        trial = prepared(problem.replace({"model.epsilon": epsilon}))
        log_p = math.log(committor_on(trial, NODES).probability)
        variance = (
            variance_on(trial, NODES, 8, lambda done=done: progress(done)).adaptive_parts().sum()
        )  # type: ignore
        logs[place] = 2 * log_p + math.log(1 - log_p + variance)
        for first in range(0, runs * (logs[place] > math.log(FEWEST_SUCCESSES / runs)), CHUNK):
            count = min(CHUNK, runs - first)
            ensemble = Ensemble(
                trial,
                seed,
                count,
                place * runs + first,
                read_threads(threads),
                algorithm=_TwoClones,
            )
            ensemble.finish(lambda more, done=done: progress(done + more))  # type: ignore[misc]
            # Both in B gives an estimate of 1 or ½, and anything else at most ¼.
            successes[place] += (
                np.count_nonzero(ensemble.rows["log_estimate"] > -1)
                if not ensemble.failure
                else np.nan
            )
            done += count
    counts = np.where(successes > 0, successes, np.nan)
    measured, errors = noises * np.log(counts / runs), noises * np.sqrt(1 / counts - 1 / runs)
    return TwoClones(
        seed, noises, successes, measured, errors, noises * logs, curve.max_loss - 2 * curve.cost
    )
