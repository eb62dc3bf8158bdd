"""The best temperatures for a potential with two wells in one variable (Dupuis and Wu, Theorems 4.4, 4.6 and 4.7).

A decay rate r says that the variance per unit time falls like exp(−r/ε). The best possible is 2 V(A).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem import Problem
from ...problem.geometry.frame import frame
from ..requirements import NoTheory

LEAST_SHARE = (
    1 / 8
)  # of the rung before; the theorem's last α may be 0, which is no temperature (Remark 4.9)


@dataclass(frozen=True)
class Ladder:
    """Heights are from the deeper well's bottom. `target_height` is V(A), the least V on the target."""

    wells: tuple[float, float]  # the deeper first
    barrier: float
    deep: float  # h_L, the barrier's height
    shallow: float  # h_R, its height from the other well
    target_height: float
    beyond: bool  # whether the target lies past the barrier
    ladder: tuple[float, ...]  # the problem's own

    def bound(self, ladder: tuple[float, ...]) -> float:
        """Theorem 4.4's lower bound on the decay rate, for any ladder."""
        alphas, height, step = np.array(ladder), self.target_height, self.deep - self.shallow
        # r̂₁ is least with some of the hottest particles level with the one in A, and the rest at the bottom.
        first = height * min(
            2 + alphas[rung + 1 :].sum() - alphas[rung] for rung in range(len(alphas))
        )
        if not self.beyond:
            return float(min(first, 2 * height - alphas[-1] * self.deep))
        hottest = alphas[::-1]
        least = min(hottest[:count].sum() - hottest[count] for count in range(len(alphas)))
        return float(min(first, 2 * height + least * step - alphas[-1] * self.shallow))

    @property
    def best(self) -> tuple[float, ...]:
        """For as many temperatures as the problem has."""
        height, share = self.target_height, 0.5
        if height < self.deep and not self.beyond:
            share = height / (height + self.deep)
        elif height < self.deep < 2 * self.shallow:
            share = (height - self.deep + self.shallow) / (height - self.deep + 2 * self.shallow)
        rungs = [0.5**rung for rung in range(max(len(self.ladder) - 1, 1))]
        return (*rungs, float(f"{max(share, LEAST_SHARE) * rungs[-1]:.4g}"))[: len(self.ladder)]

    def describe(self) -> str:
        listed = ", ".join(f"{alpha:.3g}" for alpha in self.best)
        return (
            f"The variance decays at a rate of at least {self.bound(self.ladder):.3g}, of a possible "
            f"2V(B) = {2 * self.target_height:.3g}. The best ladder, α = {listed}, gives {self.bound(self.best):.3g}."
        )

    def to_dict(self) -> dict[str, Any]:
        rates = {"decay_rate": self.bound(self.ladder), "best_decay_rate": self.bound(self.best)}
        return (
            vars(self)
            | rates
            | {"best_ladder": self.best, "ideal_decay_rate": 2 * self.target_height}
        )


def ladder(problem: Problem, **changes: Any) -> Ladder:
    """Find the wells and the barrier in the window. `changes` are as for `Problem.replace`."""
    problem = problem.replace(**changes)
    formulas = problem.formulas
    if (
        problem.event.kind != "stationary"
        or formulas.observable
        or formulas.potential is None
        or problem.dimension > 1
    ):
        message = "The best ladder is known for the probability of a set, under a potential of one variable."
        raise NoTheory(
            "event.kind", f"{message} Otherwise use the default, which halves α at each rung."
        )
    [(low, high)] = frame(problem)
    axis = (
        np.linspace(low, high, 40_001)
        if problem.model.window
        else np.linspace(3 * low - 2 * high, 3 * high - 2 * low, 80_001)
    )
    energy, inside = (
        problem.evaluate(formulas.potential, axis[:, None]),
        problem.evaluate(formulas.target, axis[:, None]),
    )
    wells = 1 + np.flatnonzero((energy[1:-1] < energy[:-2]) & (energy[1:-1] <= energy[2:]))
    if len(wells) != 2:
        message = f"The best ladder is known for two wells, and the window holds {len(wells)}."
        raise NoTheory(
            "model.potential", f"{message} Use the default, which halves α at each rung."
        )
    top, (deeper, other) = (
        wells[0] + energy[wells[0] : wells[1]].argmax(),
        wells[np.argsort(energy[wells])],
    )
    if inside[deeper] or not inside.any():
        raise NoTheory(
            "event.target",
            "The theorem needs a target in the window, away from the deepest point. Move it.",
        )
    nearest = np.flatnonzero(inside)[energy[inside].argmin()]
    return Ladder(
        wells=(float(axis[deeper]), float(axis[other])),
        barrier=float(axis[top]),
        deep=float(energy[top] - energy[deeper]),
        shallow=float(energy[top] - energy[other]),
        target_height=float(energy[nearest] - energy[deeper]),
        beyond=bool((nearest - top) * (other - top) >= 0),
        ladder=problem.method.ladder,
    )
