"""Idealised AMS(n, k) (Bréhier, §2.2): the killed replicas are drawn afresh from the exact law above the level."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..engine.kernels import kernel
from ..engine.streams import open_stream, seed_key, uniform
from ..methods.lanes import LANE
from ..methods.replicas.machinery.population import (
    Population,
    admit_copies,
    kill_lowest,
    make_population,
)
from ..problem import ProblemError, values
from ..problem.errors import quoted, suggestion
from ..problem.settings import read
from ..problem.wording import readable, scientific, strict
from ..running.arguments import Progress, read_runs, read_seed
from ..theory import ideal_laws as laws

MAX_DRAWS = 2 * 10**10


@dataclass(frozen=True, eq=False)
class Ideal:
    """`log_probability` is exact. `iterations` and `log_estimates` have an entry for each run."""

    log_probability: float
    replicas: int
    kill: int
    seed: int
    iterations: np.ndarray = field(repr=False)
    log_estimates: np.ndarray = field(repr=False)

    @property
    def ratios(self) -> np.ndarray:
        return np.exp(self.log_estimates - self.log_probability)

    @property
    def log10_interval(self) -> tuple[float, float] | None:
        """For k = 1, an exact 95% interval from the Poisson law of the iterations."""
        ends = laws.log_interval(int(self.iterations.sum()), self.replicas * len(self.iterations))
        return (ends[0] / math.log(10), ends[1] / math.log(10)) if self.kill == 1 else None

    def to_dict(self) -> dict[str, Any]:
        runs, exact = len(self.ratios), math.exp(self.log_probability)
        spread = float(self.ratios.var(ddof=1)) if runs > 1 else math.nan
        return strict(
            {
                **{"probability": exact, "log10_probability": self.log_probability / math.log(10)},
                **{
                    "estimate": exact * self.ratios.mean(),
                    "standard_error": exact * math.sqrt(spread / runs),
                },
                **{
                    "relative_variance": self.replicas * spread,
                    "ideal_relative_variance": -self.log_probability,
                },
                **{
                    "mean_iterations": self.iterations.mean(),
                    "iterations_variance": self.iterations.var(),
                },
                **{"log10_interval": self.log10_interval, "runs": runs, "seed": self.seed},
            }
        )

    def describe(self) -> str:
        found, ends = self.to_dict(), self.log10_interval
        return (
            f"p = {scientific(found['log10_probability'])}, and the runs' mean is {self.ratios.mean():.4g} times that. "
            f"n·Var p̂ / p² is {readable(found['relative_variance'] or 0)}, against −ln p = {-self.log_probability:.3g}."
        ) + (
            f" The exact 95% interval is {scientific(ends[0], 4)} to {scientific(ends[1], 4)}."
            if ends
            else ""
        )


def distribution_named(text: str) -> Any:
    """A continuous law of `scipy.stats`, with its arguments in brackets: norm, or gamma(2)."""
    from scipy import stats

    known = {name: law for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    name, _, arguments = text.strip().partition("(")
    if name.strip() not in known:
        message = f"{quoted(name)} is not a continuous law of scipy.stats.{suggestion(name, known)} Try norm or gamma(2)."
        raise ProblemError("distribution", message)
    law, arguments = known[name.strip()], arguments.rstrip(") ")
    try:
        return law(*(read("distribution", values.reals, arguments) if arguments else ()))
    except TypeError:
        raise ProblemError(
            "distribution", f"Write it as {law.name}({law.shapes or ''}), with numbers."
        ) from None


@kernel
def _simulate(
    population: Population,
    lanes: np.ndarray,
    streams: np.ndarray,
    key: np.ndarray,
    run: int,
    kill: int,
    goal: float,
) -> tuple[int, int]:
    """A replica is held as −ln P(X > x), in which terms every law is the exponential one."""
    lane, scores, level, iterations = lanes[0], population.scores[0], 0.0, -1
    open_stream(streams, 0, key, run)
    lane.survivors = 0
    while level < goal:
        for place in range(lane.survivors, len(scores)):
            scores[place] = level - math.log1p(-uniform(streams, 0))
        admit_copies(population, lane, 0)
        iterations += 1
        for _ in range(kill):
            level = kill_lowest(population, lane, 0)
    hits = 0
    for score in scores:
        hits += score >= goal
    return iterations, hits


def ideal(
    distribution: Any,
    threshold: float,
    replicas: int = 100,
    kill: int = 1,
    runs: int = 1000,
    seed: int | None = None,
    *,
    progress: Progress = lambda done: None,
) -> Ideal:
    """Estimate P(X > threshold), where X has a continuous law of `scipy.stats`, given as itself or by name."""
    law = distribution_named(distribution) if isinstance(distribution, str) else distribution
    if not hasattr(law, "pdf"):
        raise ProblemError(
            "distribution",
            "The law must be continuous, or replicas would tie. Use one such as norm.",
        )
    size, runs, seed = (
        read("replicas", values.whole(2, 10**6), replicas),
        read_runs(runs),
        read_seed(seed),
    )
    kill = read("kill", values.whole(1, size - 1), kill)
    with np.errstate(all="ignore"):
        log_p = float(
            (getattr(law, "logsf", None) or law.logccdf)(read("threshold", values.real, threshold))
        )
    if not -math.inf < log_p < 0:
        message = "P(X > threshold) is 0, 1 or undefined. Check the law's arguments, and keep inside its range."
        raise ProblemError("threshold", message)
    if size * (1 - log_p) > min(MAX_DRAWS / runs, 10**7):
        raise ProblemError(
            "runs", "This takes too many draws. Use fewer runs or replicas, or a lower threshold."
        )
    work = make_population(1, size), np.zeros(1, LANE), np.zeros((4, 1), np.uint64), seed_key(seed)
    iterations, hits = np.array(
        [(progress(run), _simulate(*work, run, kill, -log_p))[1] for run in range(runs)]
    ).T
    return Ideal(
        log_p,
        size,
        kill,
        seed,
        iterations,
        iterations * math.log1p(-kill / size) + np.log(hits / size),
    )
