"""`judge`: all that can be said of a score before a long run."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..problem import Problem
from ..theory.loss.conditions import Conditions, FixedLevels, conditions, fixed_levels
from ..theory.loss.curve import Loss, shared_loss
from ..theory.quasipotential.action import Instanton, instanton
from ..theory.quasipotential.costs import NODES
from ..theory.requirements import NoTheory
from .preparing import prepared
from .variance_from_runs import VarianceShares, variance_shares


@dataclass(frozen=True, eq=False)
class Report:
    """With a grid it has `loss` and `conditions`, and for fms `fixed_levels`.

    Without one it has `shares`, from runs, and the `instanton` if the model has a cost.
    """

    loss: Loss | None = None
    conditions: Conditions | None = None
    fixed_levels: FixedLevels | None = None
    shares: VarianceShares | None = None
    instanton: Instanton | None = None

    @property
    def warnings(self) -> list[str]:
        return self.loss.warnings if self.loss else []

    @property
    def cautions(self) -> list[str]:
        """A short, stable code for each of the warnings."""
        return self.loss.cautions if self.loss else []

    @property
    def sentences(self) -> list[str]:
        found = [self.loss.verdict, *self.loss.warnings] if self.loss else []
        if self.loss and self.loss.judgement.rating == "unknown" and "window" in self.cautions:
            return found
        found += self.conditions.sentences if self.conditions else []
        if fixed := self.fixed_levels:
            found.append(
                f"With these {len(fixed.levels)} fixed levels, C1 = {fixed.c1:.3g} and C2 = {fixed.c2:.3g} "
                "(Theorem 3.19): the relative variance grows like exp(max(C1, C2)/ε)."
            )
        if self.shares:
            found.append(
                f"There is no grid for this problem, so the score is judged from runs. {self.shares.describe()}"
            )
        if self.instanton:
            found.append(
                f"The least action found is U(x0, B) = {self.instanton.cost:.4g} ± {self.instanton.error:.1g}."
            )
        return found

    def to_dict(self) -> dict[str, Any]:
        path = self.instanton and self.instanton._asdict() | {"path": self.instanton.path.tolist()}
        parts = {
            name: part and part.to_dict()
            for name in ("loss", "conditions", "shares")
            for part in [getattr(self, name)]
        }
        fixed = self.fixed_levels and self.fixed_levels._asdict()
        words = {"sentences": self.sentences, "warnings": self.warnings, "cautions": self.cautions}
        return parts | {"fixed_levels": fixed, "instanton": path} | words


def judge(
    problem: Problem,
    runs: int = 100,
    seed: int = 1,
    *,
    nodes: int = NODES,
    threads: int | None = None,
    checkpoint: Callable[[], object] = lambda: None,
    **changes: Any,
) -> Report:
    """`runs` and `seed` are used only where there is no grid. The rest is as for `loss`."""
    problem = problem.replace(**changes)
    try:
        curve = shared_loss(problem, nodes, checkpoint)
    except NoTheory as error:
        if error.key == "model.window":
            raise
        path = None
        with suppress(NoTheory):
            path = instanton(problem, checkpoint=checkpoint)
        shares = variance_shares(
            problem, runs, seed, threads=threads, progress=lambda _: checkpoint()
        )
        return Report(shares=shares, instanton=path)
    levels = prepared(problem).method.levels if problem.method.algorithm == "fms" else None
    return Report(
        curve, conditions(curve), fixed_levels(curve, levels) if isinstance(levels, tuple) else None
    )
