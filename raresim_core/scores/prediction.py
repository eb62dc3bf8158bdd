"""`predict`: what splitting will cost, from equations on a grid and without a run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..problem import Problem, ProblemError, values
from ..problem.caution import Caution, codes, sentences
from ..problem.problem import notes_on
from ..problem.settings import read
from ..problem.wording import readable, strict
from ..running.ensemble import Ensemble
from ..theory.committor.solution import Committor, committor_on
from ..theory.committor.variance import REFINEMENTS, Entrances, Profile
from ..theory.committor.variance_shares import VarianceShares
from ..theory.computed_scores import with_score
from ..theory.quasipotential.costs import FEWEST_NODES
from ..theory.quasipotential.window import fit_window
from .preparing import prepared

NODES, QUICK_NODES = 257, 161
ACCURACY = 0.1


@dataclass(frozen=True, eq=False)
class Prediction:
    """For the diffusion itself, as dt → 0 and N grows. The errors are relative changes from a grid half as fine.

    `relative_variance` is N·Var p̂ / p². `replicas` and `steps` are for a relative error of 10%.
    """

    problem: Problem
    probability: float
    probability_error: float
    probability_at_dt: float  # with the steps' overshoot of A and B, to first order
    relative_variance: float
    variance_error: float
    shares: VarianceShares
    replicas: int
    steps: float
    warnings: list[str]
    cautions: list[str] = field(
        default_factory=list
    )  # a short, stable code for each of the warnings

    def seconds(self) -> float:
        """`steps` at the speed of one core, which is timed for a moment."""
        ensemble = Ensemble(
            prepared(self.problem.replace({"method.algorithm": "crude", "method.replicas": 10**9})),
            0,
            1,
        )
        ensemble.advance(0.05)
        return self.steps * ensemble.seconds / max(int(ensemble.batches[0].lanes["steps"].sum()), 1)

    def describe(self) -> str:
        return (
            f"p = {readable(self.probability)}, and N·Var p̂ / p² = {readable(self.relative_variance)} against "
            f"the ideal {readable(-math.log(self.probability))}. An error of 10% takes "
            f"{readable(self.replicas, 2)} replicas and {readable(self.steps, 2)} steps."
        )

    def to_dict(self) -> dict[str, Any]:
        """What `raresim predict --json` prints."""
        levels = {
            "levels": self.shares.levels,
            "variance_parts": self.shares.parts,
            "seconds": self.seconds(),
        }
        return strict(
            {key: value for key, value in vars(self).items() if key not in ("problem", "shares")}
            | levels
        )


def variance_on(
    problem: Problem, nodes: int, refinements: int, checkpoint: Callable[[], object]
) -> Profile:
    entrances = Entrances(with_score(problem), committor_on(problem, nodes))
    if problem.method.algorithm == "fms":
        return entrances.profile(list(prepared(problem).method.levels or ()), checkpoint)  # type: ignore[arg-type]
    return entrances.adaptive_profile(refinements, checkpoint)


def parts_of(problem: Problem, profile: Profile) -> np.ndarray:
    return profile.fixed_parts() if problem.method.algorithm == "fms" else profile.adaptive_parts()


def predict(
    problem: Problem,
    *,
    nodes: int = NODES,
    checkpoint: Callable[[], object] = lambda: None,
    **changes: Any,
) -> Prediction:
    """For AMS, or for fms or crude if that is the problem's algorithm. The arguments are as for `loss`."""
    problem = problem.replace(**changes)
    nodes = read("nodes", values.whole(4 * FEWEST_NODES - 3, 513), nodes)
    half, quarter = (nodes + 1) // 2, (nodes + 3) // 4
    fine, coarse = committor_on(problem, nodes), committor_on(problem, half)
    change = math.log(fine.probability / coarse.probability)
    probability = min(fine.probability * math.exp(change / 3), 1.0)  # the scheme is of second order
    at_dt = min(
        probability * Committor(problem, half, stepped=True).probability / coarse.probability, 1.0
    )
    algorithm = problem.method.algorithm
    if algorithm == "crude":
        levels, parts, ideal = (
            np.array([0.0, 1.0]),
            np.array([1 / probability - 1]),
            np.array([-math.log(probability)]),
        )
        variance_error, time = abs(change), float(fine.durations[fine.lattice.source])
    else:
        profile = variance_on(problem, half, REFINEMENTS, checkpoint)
        rough = Entrances(with_score(problem), committor_on(problem, quarter)).profile(
            profile.levels.tolist(), checkpoint
        )
        parts, ideal = parts_of(problem, profile), np.diff(profile.rarity)
        variance_error = abs(parts_of(problem, rough).sum() / (parts.sum() or 1) - 1)
        finite = profile.levels[:-1]
        levels = np.append(finite, finite[-1] + (np.ptp(finite) or 1) / 20)
        time = profile.durations[0] + profile.durations[1:] @ (
            -np.expm1(-ideal) if algorithm == "fms" else ideal
        )
        # A stall has no width to be drawn over, so its part goes with the levels above it.
        kept = np.flatnonzero(np.append(True, ~profile.ties[:-1]))
        levels, parts, ideal = (
            levels[[*kept, -1]],
            np.add.reduceat(parts, kept),
            np.add.reduceat(ideal, kept),
        )
    variance, reasons = float(parts.sum()), notes_on(problem)
    kills_many = algorithm == "ams" and problem.method.kill > 0.2 * problem.method.replicas
    if algorithm not in ("ams", "fms", "crude") or kills_many:
        sentence = (
            "The variance is that of AMS with few replicas killed at a time, not of this algorithm."
        )
        reasons.append(Caution("variance-of-ams", sentence))
    if max(abs(change), variance_error / 2) > 0.15:
        sentence = (
            f"The grid is too coarse for this ε: halving it changes p by {abs(math.expm1(-change)):.0%} and "
            f"the variance by {variance_error:.0%}. Narrow the window, or use more nodes."
        )
        reasons.append(Caution("coarse-grid", sentence))
    if abs(at_dt / probability - 1) > 0.1:
        sentence = f"Steps of dt = {problem.dt:g} overshoot A and B, so runs will give about {readable(at_dt, 2)}."
        reasons.append(Caution("time-step", sentence))
    if fine.crowded_sides().any() or not fit_window(problem).settled:
        sentence = (
            "Reactive paths reach the window's edge, which reflects them here. Widen the window."
        )
        reasons.append(Caution("window", sentence))
    if algorithm != "crude" and variance > 2 * problem.method.replicas:
        sentence = "This is for large N. With this few replicas the runs will be skewed, and often seem better."
        reasons.append(Caution("few-replicas", sentence))
    replicas = max(math.ceil(variance / ACCURACY**2), 2)
    return Prediction(
        problem=problem,
        probability=probability,
        probability_error=abs(change),
        probability_at_dt=at_dt,
        relative_variance=variance,
        variance_error=float(variance_error),
        shares=VarianceShares(levels, parts, 0 * parts, ideal),
        replicas=replicas,
        steps=float(replicas * time / problem.dt),
        warnings=sentences(reasons),
        cautions=codes(reasons),
    )


def predicted_variance(
    problem: Problem, checkpoint: Callable[[], object] = lambda: None
) -> float | None:
    """To set beside a measured one. None where there is no theory, or the grid is too coarse for it."""
    if problem.method.algorithm not in ("ams", "fms", "crude"):
        return None
    try:
        found = predict(problem, nodes=QUICK_NODES, checkpoint=checkpoint)
    except ProblemError:
        checkpoint()  # the fault may have been its own
        return None
    return (
        found.relative_variance
        if max(found.variance_error, found.probability_error) < 0.5
        else None
    )
