"""Idealised AMS(n, k): what splitting would do with a perfect score.

To estimate p = P(X > a), keep n draws of X. Kill the k lowest, and draw them afresh from the exact
law above the highest of those. After J such iterations the level passes a, and

    p̂ = (1 − k/n)^J · (the share of the replicas above a)

is unbiased. For k = 1, J is Poisson with mean −n ln p, and n·Var p̂ / p² tends to −ln p.

Source: Bréhier, §2.2.
"""

import math
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ..engine.kernels import kernel
from ..engine.streams import open_stream, seed_key, uniform
from ..methods.lanes import LANE
from ..methods.replicas.population import Population, admit_copies, kill_lowest, make_population
from ..problem import ProblemError, values
from ..problem.errors import quoted, suggestion
from ..problem.settings import read
from ..problem.wording import readable, scientific, strict
from ..running.ensemble import Progress, read_runs, read_seed
from ..theory import ideal_laws as laws

MAX_DRAWS = 2 * 10**10


class Law(Protocol):
    """A continuous law of `scipy.stats`. It also has `logsf`, or in the newer style `logccdf`."""

    def pdf(self, x: float, /) -> object: ...


@dataclass(frozen=True, eq=False)
class Ideal:
    """Runs of idealised AMS, beside the exact answer. `ideal` makes it.

    Attributes:
        log_probability: ln p, exactly.
        replicas: n, the number of replicas.
        kill: k, how many are killed in an iteration.
        seed: The seed of the runs.
        iterations: How many each run took.
        log_estimates: ln p̂ of each run.

    Examples:
        >>> found = rs.ideal("expon", 5, runs=200, seed=1)
        >>> round(found.log_probability, 6), round(found.iterations.mean() / found.replicas)
        (-5.0, 5)
    """

    log_probability: float
    replicas: int
    kill: int
    seed: int
    iterations: np.ndarray = field(repr=False)
    log_estimates: np.ndarray = field(repr=False)

    @property
    def ratios(self) -> np.ndarray:
        """Each run's estimate over the exact probability."""
        return np.exp(self.log_estimates - self.log_probability)

    @property
    def log10_interval(self) -> tuple[float, float] | None:
        """For k = 1, an exact 95% interval from the Poisson law of the iterations."""
        if self.kill != 1:
            return None
        all_replicas = self.replicas * len(self.iterations)
        low, high = laws.log_interval(int(self.iterations.sum()), all_replicas)
        return low / math.log(10), high / math.log(10)

    def to_dict(self) -> dict[str, Any]:
        """What `raresim ideal --json` prints."""
        runs, exact = len(self.ratios), math.exp(self.log_probability)
        variance = float(self.ratios.var(ddof=1)) if runs > 1 else math.nan
        fields = {
            "probability": exact,
            "log10_probability": self.log_probability / math.log(10),
            "estimate": exact * self.ratios.mean(),
            "standard_error": exact * math.sqrt(variance / runs),
            "relative_variance": self.replicas * variance,
            "ideal_relative_variance": -self.log_probability,
            "mean_iterations": self.iterations.mean(),
            "iterations_variance": self.iterations.var(),
            "log10_interval": self.log10_interval,
            "runs": runs,
            "seed": self.seed,
        }
        return strict(fields)

    def describe(self) -> str:
        """The runs' mean and variance beside the exact ones, in sentences."""
        fields = self.to_dict()
        text = (
            f"p = {scientific(fields['log10_probability'])}, "
            f"and the runs' mean is {self.ratios.mean():.4g} times that. "
            f"n·Var p̂ / p² is {readable(fields['relative_variance'] or 0)}, "
            f"against −ln p = {-self.log_probability:.3g}."
        )
        if self.log10_interval:
            low, high = (scientific(end, 4) for end in self.log10_interval)
            text += f" The exact 95% interval is {low} to {high}."
        return text


def distribution_named(text: str) -> Law:
    """A continuous law of `scipy.stats`, with its arguments in brackets: norm, or gamma(2)."""
    from scipy import stats

    known = {name: law for name, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    name, _, arguments = text.strip().partition("(")
    if name.strip() not in known:
        raise ProblemError(
            "distribution",
            f"{quoted(name)} is not a continuous law of scipy.stats.{suggestion(name, known)} "
            "Try norm or gamma(2).",
        )
    law = known[name.strip()]
    arguments = arguments.rstrip(") ")
    numbers = read("distribution", values.reals, arguments) if arguments else ()
    try:
        return law(*numbers)
    except TypeError:
        message = f"Write it as {law.name}({law.shapes or ''}), with numbers."
        raise ProblemError("distribution", message) from None


def _log_tail(law: Law, threshold: float) -> float:
    """ln P(X > threshold)."""
    log_survival = getattr(law, "logsf" if hasattr(law, "logsf") else "logccdf")
    with np.errstate(all="ignore"):
        log_p = float(log_survival(threshold))
    if not -math.inf < log_p < 0:
        raise ProblemError(
            "threshold",
            "P(X > threshold) is 0, 1 or undefined. "
            "Check the law's arguments, and keep inside its range.",
        )
    return log_p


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
    lane, scores = lanes[0], population.scores[0]
    level = 0.0
    iterations = -1  # the first draw is not one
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
    distribution: Law | str,
    threshold: float,
    replicas: int = 100,
    kill: int = 1,
    runs: int = 1000,
    seed: int | None = None,
    *,
    progress: Progress = lambda done: None,
) -> Ideal:
    """Estimate P(X > threshold) by AMS with exact conditional draws: the best a score can do.

    Args:
        distribution: The law of X: a continuous one of `scipy.stats`, or text such as "gamma(2)".
        threshold: The event is that X exceeds it.
        replicas: How many replicas a run has.
        kill: How many of them are killed in an iteration.
        runs: How many independent runs.
        seed: Without it, one is drawn.
        progress: Called with the number of runs done.

    Returns:
        Each run's estimate and iterations, beside the exact probability.

    Raises:
        ProblemError: If the law is not continuous, the probability is 0 or 1, or the runs would
            take too many draws.

    Examples:
        >>> found = rs.ideal("norm", 4, runs=400, seed=1).to_dict()
        >>> f"{found['probability']:.2e}", round(found["estimate"] / found["probability"])
        ('3.17e-05', 1)
    """
    law = distribution_named(distribution) if isinstance(distribution, str) else distribution
    if not hasattr(law, "pdf"):
        message = "The law must be continuous, or replicas would tie. Use one such as norm."
        raise ProblemError("distribution", message)
    replicas = read("replicas", values.whole(2, 10**6), replicas)
    runs, seed = read_runs(runs), read_seed(seed)
    kill = read("kill", values.whole(1, replicas - 1), kill)
    log_p = _log_tail(law, read("threshold", values.real, threshold))
    draws_a_run = replicas * (1 - log_p)
    if draws_a_run > min(MAX_DRAWS / runs, 10**7):
        message = "This takes too many draws. Use fewer runs or replicas, or a lower threshold."
        raise ProblemError("runs", message)

    population, lanes = make_population(1, replicas), np.zeros(1, LANE)
    streams, key = np.zeros((4, 1), np.uint64), seed_key(seed)
    outcomes = []
    for run in range(runs):
        progress(run)
        outcomes.append(_simulate(population, lanes, streams, key, run, kill, -log_p))
    iterations, hits = np.array(outcomes).T
    log_estimates = iterations * math.log1p(-kill / replicas) + np.log(hits / replicas)
    return Ideal(log_p, replicas, kill, seed, iterations, log_estimates)
