"""`predict`: what splitting will cost, from equations and without a run."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from ..methods import Ams, Crude, Fms, MultilevelSplitting, algorithm_of
from ..methods.rates.basin import basin_of
from ..methods.replicas.base import longest_wait, may_wait_long
from ..problem import Problem, ProblemError, values
from ..problem.errors import Caution, codes, sentences, with_warnings
from ..problem.formula import to_text
from ..problem.geometry.lengths import even_margin
from ..problem.problem import notes_on
from ..problem.settings import read
from ..problem.wording import readable, scientific, strict
from ..running.ensemble import Ensemble
from ..theory.cancelling import Checkpoint, carry_on
from ..theory.computed_scores import with_score
from ..theory.markov.chain import AMPLE, QUICK, Limits
from ..theory.markov.entrances import REFINEMENTS, GridEntrances, listed_profile
from ..theory.markov.grid import GridChain, noise_window, on_grid
from ..theory.markov.listed import solved
from ..theory.markov.variance import LevelProfile, VarianceShares
from ..theory.quasipotential.costs import FEWEST_NODES
from ..theory.quasipotential.window import fit_window
from ..theory.rates.mean_time import RateTheory, rate_theory
from ..theory.requirements import NoTheory, require_grid, require_hitting
from .choosing import needs_pilots, prepare, with_chosen_score
from .learning.effort import Effort
from .learning.forecast import least_fall

PREDICTED = (Ams, Fms, Crude)  # the algorithms whose variance theory gives
NODES, QUICK_NODES = 257, 161
ACCURACY = 0.1  # the relative error whose work is quoted
# Relative errors. Reasoned, not calibrated.
COARSE_GRID, OVERSHOOT, ROUGH_VARIANCE = 0.15, 0.1, 0.3  # that are worth a caution
UNRESOLVED = 0.5  # at which no variance is set beside a measured one

# One attempt at a transition, as a committor problem whose variance theory can predict.


def attempt_of(problem: Problem) -> Problem:
    """For a rate, one attempt: B before the surface round A, from a point just outside that.

    Replicas start from many such points. This is one on the side of B, since those count most.
    """
    if not problem.kind.is_rate:
        return problem
    changes: dict[str, object] = {"event.kind": "hitting"}
    if not problem.dynamics.has_lattice:
        on_grid(problem, 65)  # refuses what has no grid, before any path is walked
        changes["model.window"] = noise_window(problem).tolist()
    problem, basin = prepare(problem).problem, basin_of(problem)
    is_outside = basin.distances > basin.surface
    if not is_outside.any() or basin.points.shape[1] < problem.dimension:
        raise NoTheory("event.avoid", "No way out of A was seen. Make A smaller.")
    is_near = is_outside & (basin.distances <= np.quantile(basin.distances[is_outside], 0.1))
    near = basin.points[is_near]
    ways = problem.evaluate(even_margin(problem, problem.formulas.target), near)
    changes["model.start"] = near[ways.argmin()].tolist()
    if basin.surface:
        gap = to_text(even_margin(problem, problem.formulas.avoid))
        changes["event.avoid"] = f"{gap} < {basin.surface!r}"
    attempt, score = problem.replace(changes), problem.formulas.score
    return attempt if score is None else attempt.scored(score)


# What `predict` returns.

RATE_FIELDS = (
    "rate",
    "mean_time",
    "mean_time_error",
    "duration",
    "kramers_rate",
    "kramers_mean_time",
)


@dataclass(frozen=True, eq=False)
class Prediction:
    """What a run will give and cost. It is for the process itself, as dt → 0 and N grows.

    For a transition, read `rate` and `mean_time`. The attributes here are then those of one
    attempt from just outside A, and are NaN where only the rate can be had.

    Attributes:
        problem: The problem that it is for.
        probability: p.
        probability_error: Its relative change from a grid half as fine. For jumps, a bound on what
            the states that were cut off would add.
        probability_at_dt: p with the steps' overshoot of A and B, to first order.
        relative_variance: N·Var p̂ / p².
        variance_error: Its relative change from a grid half as fine, or from fewer levels.
        shares: The variance, divided among the levels.
        replicas: How many give a relative error of 10%.
        steps: How many steps those take.
        warnings: A sentence for each reason to doubt these.
        cautions: A short, stable code for each of the warnings.

    Examples:
        >>> found = rs.predict(rs.load("headwind"), nodes=65)
        >>> found.probability_at_dt < found.probability
        True
    """

    problem: Problem
    probability: float
    probability_error: float
    probability_at_dt: float
    relative_variance: float
    variance_error: float
    shares: VarianceShares
    replicas: int
    steps: float
    warnings: list[str]
    cautions: list[str] = field(default_factory=list)
    _theory: RateTheory | None = field(default=None, repr=False)

    @property
    def rate(self) -> float | None:
        """For a transition: from the generator, or else by the Eyring–Kramers law."""
        return self._theory.rate if self._theory else None

    @property
    def mean_time(self) -> float | None:
        """1 over `rate`."""
        return 1 / self.rate if self.rate else None

    @property
    def mean_time_error(self) -> float | None:
        """Relative, as `probability_error` is. None unless the generator gave the mean time."""
        return self._theory.generated.error if self._theory and self._theory.generated else None

    @property
    def duration(self) -> float | None:
        """The mean time from last leaving A to B. None unless the generator gave it."""
        return self._theory.generated.duration if self._theory and self._theory.generated else None

    @property
    def kramers_rate(self) -> float | None:
        """The rate by the Eyring–Kramers law, for a potential with a smooth saddle."""
        return math.exp(self._theory.law.log_rate) if self._theory and self._theory.law else None

    @property
    def kramers_mean_time(self) -> float | None:
        """1 over `kramers_rate`."""
        return 1 / self.kramers_rate if self.kramers_rate else None

    def seconds(self) -> float:
        """`steps` at the speed of one core, which is timed for a moment."""
        if math.isnan(self.steps):
            return math.nan
        endless = attempt_of(self.problem).replace(
            {"method.algorithm": "crude", "method.replicas": 10**9}
        )
        ensemble = Ensemble(prepare(endless).problem, 0, 1)
        ensemble.advance(0.05)
        steps_taken = int(ensemble.batches[0].lanes["steps"].sum())
        return self.steps * ensemble.seconds / max(steps_taken, 1)

    @property
    def headline(self) -> str:
        """The probability, the variance and the work, in words."""
        if self._theory is None:
            return self._describe_probability()
        attempt = (
            "" if math.isnan(self.steps) else f" In one attempt, {self._describe_probability()}"
        )
        return _describe_rate(self._theory) + attempt

    def describe(self) -> str:
        """`headline`, and then a line for each of `warnings`."""
        return with_warnings(self.headline, self.warnings)

    def _describe_probability(self) -> str:
        return (
            f"p = {readable(self.probability)}, and N·Var p̂ / p² = "
            f"{readable(self.relative_variance)} against "
            f"the ideal {readable(-math.log(self.probability))}. An error of 10% takes "
            f"{readable(self.replicas, 2)} replicas and {readable(self.steps, 2)} steps."
        )

    def to_dict(self) -> dict[str, object]:
        """What `raresim predict --json` prints."""
        left_out = ("problem", "shares", "_theory")
        plain = {key: value for key, value in vars(self).items() if key not in left_out}
        if self._theory:
            plain |= {name: getattr(self, name) for name in RATE_FIELDS}
        by_level = {"levels": self.shares.levels, "variance_parts": self.shares.parts}
        return strict(plain | by_level | {"seconds": self.seconds()})


def _describe_rate(theory: RateTheory) -> str:
    found = []
    if generated := theory.generated:
        found.append(
            f"The mean time is {readable(generated.mean_time)}, so the rate is "
            f"{readable(theory.rate)}, and the crossing lasts {readable(generated.duration)}."
        )
    if law := theory.law:
        log10 = law.log_rate / math.log(10)
        saddles = "one saddle" if len(law.saddles) == 1 else f"{len(law.saddles)} saddles"
        found.append(
            f"The Eyring–Kramers law, over {saddles}, gives a rate of {scientific(log10)} "
            f"and a mean time of {scientific(-log10)}."
        )
    return " ".join(found)


# `predict`: what splitting will cost, from equations and without a run.


def _has_fixed_levels(problem: Problem) -> bool:
    return issubclass(algorithm_of(problem), Fms)


def _splits_within_waits(problem: Problem) -> bool:
    algorithm = algorithm_of(problem)
    if not (issubclass(algorithm, MultilevelSplitting) and may_wait_long(problem)):
        return False
    return longest_wait(algorithm, prepare(problem).problem) is not None


def fixed_levels_of(problem: Problem) -> tuple[float, ...] | None:
    """The levels that a run will use; None unless the algorithm fixes them beforehand."""
    if not _has_fixed_levels(problem):
        return None
    levels = prepare(problem).problem.method.levels
    return levels if isinstance(levels, tuple) else None


def variance_on(
    problem: Problem, nodes: int, refinements: int, checkpoint: Checkpoint
) -> LevelProfile:
    """The variance by level, on a grid. For a rate, it is that of one attempt."""
    problem = attempt_of(problem)
    entrances = GridEntrances(with_score(problem), on_grid(problem, nodes))
    if _has_fixed_levels(problem):
        return entrances.profile(fixed_levels_of(problem) or (), True, checkpoint)
    profile = entrances.adaptive_profile(refinements, checkpoint)
    return profile._replace(least_fall=least_fall(problem))


class _Expense(NamedTuple):
    shares: VarianceShares
    variance_error: float
    steps: float  # for each replica, with all its copies


class _Figures(NamedTuple):
    probability: float
    probability_error: float
    probability_at_dt: float
    expense: _Expense
    doubts: list[Caution]


_NO_SHARES = VarianceShares(np.empty(0), np.empty(0), np.empty(0), np.empty(0))
_UNKNOWN = _Figures(math.nan, math.nan, math.nan, _Expense(_NO_SHARES, math.nan, math.nan), [])


def _crude_expense(probability: float, error: float, steps: float) -> _Expense:
    shares = VarianceShares(
        levels=np.array([0.0, 1.0]),
        parts=np.array([1 / probability - 1]),
        errors=np.zeros(1),
        ideal=np.array([-math.log(probability)]),
    )
    return _Expense(shares, error, steps)


def _expense_of(profile: LevelProfile) -> _Expense:
    return _Expense(profile.shares(), profile.error, profile.steps)


def _splitting_expense(problem: Problem, nodes: int, checkpoint: Checkpoint) -> _Expense:
    """The variance and the steps of splitting. The error is the change from a coarser grid."""
    profile = variance_on(problem, nodes, REFINEMENTS, checkpoint)
    entrances = GridEntrances(with_score(problem), on_grid(problem, (nodes + 1) // 2))
    coarse = entrances.profile(profile.levels, _has_fixed_levels(problem), checkpoint)
    variance = coarse._replace(least_fall=profile.least_fall).relative_variance
    return _expense_of(profile._replace(error=abs(variance / (profile.relative_variance or 1) - 1)))


def _from_grid(problem: Problem, nodes: int, checkpoint: Checkpoint) -> _Figures:
    half = (nodes + 1) // 2
    fine, coarse = on_grid(problem, nodes), on_grid(problem, half)
    change = math.log(fine.probability / coarse.probability)
    probability = min(fine.probability * math.exp(change / 3), 1.0)  # the scheme is of second order
    stepped = GridChain(problem, half, stepped=True)
    at_dt = min(probability * stepped.probability / coarse.probability, 1.0)
    if algorithm_of(problem) is Crude:
        steps = float(fine.solution.durations[fine.chain.start]) / problem.dt
        expense = _crude_expense(probability, abs(change), steps)
    else:
        expense = _splitting_expense(problem, half, checkpoint)
    doubts = list(_grid_doubts(problem, fine, expense, change, probability, at_dt))
    return _Figures(probability, abs(change), at_dt, expense, doubts)


def _grid_doubts(
    problem: Problem, grid: GridChain, expense: _Expense, change: float, p: float, p_at_dt: float
) -> Iterator[Caution]:
    """The reasons to doubt the grid. `change` is that of ln p, from the grid half as fine."""
    if max(abs(change), expense.variance_error / 2) > COARSE_GRID:
        yield Caution(
            "coarse-grid",
            "The grid is too coarse for this ε: halving it changes p by "
            f"{abs(math.expm1(-change)):.0%} and the variance by {expense.variance_error:.0%}. "
            "Narrow the window, or use more nodes.",
        )
    if abs(p_at_dt / p - 1) > OVERSHOOT:
        yield Caution(
            "time-step",
            f"Steps of dt = {problem.dt:g} overshoot A and B, "
            f"so runs will give about {readable(p_at_dt, 2)}.",
        )
    if grid.crowded_sides().any() or not fit_window(problem).settled:
        yield Caution(
            "window",
            "Reactive paths reach the window's edge, which reflects them here. Widen the window.",
        )


def _from_master_equation(problem: Problem, limits: Limits, checkpoint: Checkpoint) -> _Figures:
    found = solved(problem, limits, checkpoint)
    if algorithm_of(problem) is Crude:
        expense = _crude_expense(found.probability, found.error, float(found.steps[0, 0]))
    else:
        profile = listed_profile(with_score(problem), found, fixed_levels_of(problem), checkpoint)
        expense = _expense_of(profile._replace(least_fall=least_fall(problem)))
    doubts = []
    if expense.variance_error > ROUGH_VARIANCE:
        sentence = (
            "There are too many states to solve for every level, so the variance may be off by "
            f"{expense.variance_error:.0%}. The probability is exact."
        )
        doubts.append(Caution("coarse-grid", sentence))
    return _Figures(found.probability, found.error, found.probability, expense, doubts)


def _figures(problem: Problem, nodes: int, limits: Limits, checkpoint: Checkpoint) -> _Figures:
    problem = attempt_of(problem)
    if problem.dynamics.has_lattice:
        return _from_master_equation(problem, limits, checkpoint)
    return _from_grid(problem, nodes, checkpoint)


def _require_equations(problem: Problem, checkpoint: Checkpoint) -> None:
    """Refuse a problem that has no equations, before a score is learned for it."""
    if problem.dynamics.has_lattice:
        solved(problem, AMPLE, checkpoint)
    else:
        require_hitting(problem)
        require_grid(problem)


def _reasons(problem: Problem, figures: _Figures) -> Iterator[Caution]:
    algorithm, method = algorithm_of(problem), problem.method
    yield from notes_on(problem)
    if not issubclass(algorithm, PREDICTED):
        yield Caution(
            "variance-of-ams",
            "The variance is that of AMS with few replicas killed at a time, "
            "not of this algorithm.",
        )
    elif _splits_within_waits(problem):
        yield Caution(
            "variance-of-ams",
            "The variance and the work are those of copying only at jumps. The event needs a long "
            "wait, so runs also copy within it, and do far better.",
        )
        return
    yield from figures.doubts
    if algorithm is not Crude and figures.expense.shares.relative_variance > 2 * method.replicas:
        yield Caution(
            "few-replicas",
            "This is for large N. "
            "With this few replicas the runs will be skewed, and often seem better.",
        )


def predict(
    problem: Problem, *, nodes: int = NODES, checkpoint: Checkpoint = carry_on, **changes: object
) -> Prediction:
    """The probability, the variance and the work, from equations and without a run.

    They are for fms or crude if that is the problem's algorithm, and otherwise for AMS.

    Args:
        problem: A diffusion in one or two variables that is to reach B before A, which is solved
            on a grid; or a jump model with up to some 10⁵ states that matter, solved exactly.
            For a transition it gives the mean time too, and for a potential in up to 64
            variables the Eyring–Kramers law.
        nodes: The number of nodes along a side of the grid.
        checkpoint: Called between levels. It may raise to cancel.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The prediction, with its errors and warnings.

    Raises:
        NoTheory: If the problem is of another kind, or its equations lose all accuracy.
        ProblemError: If splitting has no score, or `nodes` is out of range.

    Examples:
        >>> found = rs.predict(rs.load("maier-stein"), nodes=129)
        >>> f"{found.probability:.0e}"
        '4e-08'
        >>> f"{rs.predict(rs.load('queue')).probability:.2e}"
        '4.57e-03'
    """
    problem = problem.replace(**changes)
    nodes = read("nodes", values.whole(4 * FEWEST_NODES - 3, 513), nodes)
    if problem.kind.is_rate:
        return _for_a_rate(problem, nodes, checkpoint)
    if needs_pilots(problem):
        _require_equations(problem, checkpoint)
    problem, _ = with_chosen_score(problem, 1, Effort.checked_by(checkpoint))
    figures = _figures(problem, nodes, AMPLE, checkpoint)
    return _prediction(problem, figures, list(_reasons(problem, figures)))


def _for_a_rate(problem: Problem, nodes: int, checkpoint: Checkpoint) -> Prediction:
    """The prediction for a transition. Its rate stands even without the variance of an attempt."""
    theory = rate_theory(problem, nodes, AMPLE, checkpoint)
    figures, reasons = _UNKNOWN, notes_on(problem)
    splits = issubclass(algorithm_of(problem), MultilevelSplitting)
    if theory.generated and splits and not problem.dynamics.has_inertia:
        problem, _ = with_chosen_score(problem, 1, Effort.checked_by(checkpoint))
        with suppress(NoTheory):
            figures = _figures(problem, nodes, AMPLE, checkpoint)._replace(doubts=[])
            reasons = list(_reasons(problem, figures))
    return replace(_prediction(problem, figures, theory.doubts + reasons), _theory=theory)


def _prediction(problem: Problem, figures: _Figures, reasons: list[Caution]) -> Prediction:
    expense = figures.expense
    variance = math.nan if figures is _UNKNOWN else expense.shares.relative_variance
    replicas = 0 if figures is _UNKNOWN else max(math.ceil(variance / ACCURACY**2), 2)
    return Prediction(
        problem=problem,
        probability=figures.probability,
        probability_error=figures.probability_error,
        probability_at_dt=figures.probability_at_dt,
        relative_variance=variance,
        variance_error=expense.variance_error,
        shares=expense.shares,
        replicas=replicas,
        steps=float(replicas * expense.steps),
        warnings=sentences(reasons),
        cautions=codes(reasons),
    )


def predicted_variance(problem: Problem, checkpoint: Checkpoint = carry_on) -> float | None:
    """N·Var p̂ / p², to set beside a measured one.

    None where there is no theory, or none that is quick.
    """
    if not issubclass(algorithm_of(problem), PREDICTED):
        return None
    # A function may have changed under its name.
    return (_quick_variance if problem.callbacks else _kept_variance)(problem, checkpoint)


@cached(LRUCache(64), key=lambda problem, checkpoint: problem, condition=Condition())
def _kept_variance(problem: Problem, checkpoint: Checkpoint) -> float | None:
    return _quick_variance(problem, checkpoint)


def _quick_variance(problem: Problem, checkpoint: Checkpoint) -> float | None:
    try:
        if _splits_within_waits(problem):
            return None
        found = _figures(problem, QUICK_NODES, QUICK, checkpoint)
    except ProblemError:
        return None
    is_resolved = max(found.expense.variance_error, found.probability_error) < UNRESOLVED
    return found.expense.shares.relative_variance if is_resolved else None
