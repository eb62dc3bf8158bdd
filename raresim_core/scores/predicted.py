"""What `predict` returns."""

import math
from dataclasses import dataclass, field

from ..problem import Problem
from ..problem.caution import with_warnings
from ..problem.wording import readable, scientific, strict
from ..running.ensemble import Ensemble
from ..theory.markov.variance import VarianceShares
from ..theory.rates.mean_time import RateTheory
from .attempt import attempt_of
from .preparing import prepared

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
        ensemble = Ensemble(prepared(endless), 0, 1)
        ensemble.advance(0.05)
        steps_taken = int(ensemble.batches[0].lanes["steps"].sum())
        return self.steps * ensemble.seconds / max(steps_taken, 1)

    @property
    def headline(self) -> str:
        """The probability, the variance and the work, in words."""
        if self._theory is None:
            return self._describe_race()
        attempt = "" if math.isnan(self.steps) else f" In one attempt, {self._describe_race()}"
        return _describe_rate(self._theory) + attempt

    def describe(self) -> str:
        """`headline`, and then a line for each of `warnings`."""
        return with_warnings(self.headline, self.warnings)

    def _describe_race(self) -> str:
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
