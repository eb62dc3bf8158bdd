"""Loss(l), after Cérou, Martel and Rousset (Theorem 3.17).

As ε falls, the relative variance of AMS grows like exp(sup Loss / ε), where

    Loss(l) = 2 U(x0, B) − inf over ∂S_l of [U⁽ˡ⁾(x0, ·) + 2 U(·, B)] − U(x0, S_l).

Loss_U is the part due to replicas that enter S_l at a dead end, and Loss_O the part due to the few that enter
it where B is easy to reach.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from threading import Condition
from typing import Any

import numpy as np
from cachetools import LRUCache, cached

from ...problem import Problem, values
from ...problem.caution import Caution, codes, sentences
from ...problem.problem import notes_on
from ...problem.settings import read
from ..computed_scores import with_score
from ..quasipotential.costs import FEWEST_NODES, MOST_NODES, NODES, Costs
from ..quasipotential.window import costs_on
from ..requirements import require_hitting
from . import verdict
from .level_choice import spread_levels, stalls, with_stalls
from .sections import ScoreOnGrid, Section, just_above, require_score

LEVELS = 40


@dataclass(frozen=True, eq=False)
class Loss:
    """`loss`, `loss_under`, `loss_over` and `cost_to_level`, which is U(x0, S_l), have an entry for each level.

    `cost` is U(x0, B). `error` is the most by which any of them changed from a grid half as fine.
    """

    problem: Problem
    cost: float
    levels: np.ndarray
    loss: np.ndarray
    loss_under: np.ndarray
    loss_over: np.ndarray
    cost_to_level: np.ndarray
    error: float
    nodes: int
    stalls: tuple[float, ...]  # levels at which the score is flat or has a peak
    sections: tuple[Section, ...] = field(repr=False)
    costs: Costs = field(repr=False)

    @property
    def max_loss(self) -> float:
        return float(self.loss.max())

    @property
    def critical_level(self) -> float:
        return float(self.levels[self.loss.argmax()])

    @property
    def grade(self) -> float:
        """sup Loss / U(x0, B): 0 is as good as the committor, and 1 as bad as crude Monte Carlo."""
        return min(self.max_loss / self.cost, 1.0) if self.cost > self.error else 0.0

    @cached_property
    def judgement(self) -> verdict.Judgement:
        return verdict.judge(self)

    @property
    def verdict(self) -> str:
        return f"{self.judgement.headline} {self.judgement.reason}"

    @cached_property
    def _reasons(self) -> list[Caution]:
        return verdict.reasons(self) + notes_on(self.problem)

    @property
    def warnings(self) -> list[str]:
        return sentences(self._reasons)

    @property
    def cautions(self) -> list[str]:
        """A short, stable code for each of the warnings."""
        return codes(self._reasons)

    def for_problem(self, problem: Problem) -> "Loss":
        """The same curve, judged at another ε."""
        return replace(self, problem=problem.scored(require_score(self.problem)))

    def section_near(self, level: float) -> Section:
        return self.sections[int(np.abs(self.levels - level).argmin())]

    def to_dict(self) -> dict[str, Any]:
        """What `raresim loss --json` prints."""
        lists = ("levels", "loss", "loss_under", "loss_over", "cost_to_level")
        others = ("max_loss", "critical_level", "grade", "error", "verdict", "warnings", "cautions")
        return {
            "cost": self.cost,
            **{name: getattr(self, name).tolist() for name in lists},
            **{name: getattr(self, name) for name in others},
            "rating": self.judgement.rating,
            "fault": self.judgement.fault,
            "window": self.costs.window.tolist(),
        }


def loss(
    problem: Problem,
    *,
    nodes: int = NODES,
    at: Sequence[float] | None = None,
    checkpoint: Callable[[], object] = lambda: None,
    **changes: Any,
) -> Loss:
    """Judge the problem's score, on a grid of `nodes` a side, at the levels `at` or at ones chosen to suit.

    `checkpoint` is called between levels, and may raise to cancel. `changes` are as for `Problem.replace`.
    """
    require_hitting(problem := problem.replace(**changes))
    problem = with_score(problem)
    nodes = read("nodes", values.whole(2 * FEWEST_NODES - 1, MOST_NODES), nodes)
    fine, coarse = (
        ScoreOnGrid(problem, costs_on(problem, count)) for count in (nodes, (nodes + 1) // 2)
    )

    def sections(score: ScoreOnGrid, levels: Iterable[float]) -> list[Section]:
        return [(checkpoint(), score.section(float(level)))[1] for level in levels]

    stalled = stalls(fine)
    if at is None:
        found = sections(fine, with_stalls(spread_levels(fine, min(LEVELS, nodes // 4)), stalled))
        for _ in range(2):
            found = sorted(
                found + sections(fine, _gaps_to_fill(found)), key=lambda section: section.level
            )
    else:
        found = sections(
            fine, np.unique(read("at", lambda given: values.listed(given, values.real, 1000), at))
        )
    levels, total, under, to_level = np.array(
        [(section.level, section.loss, section.loss_under, section.to_level) for section in found]
    ).T
    rough = np.array([section.loss for section in sections(coarse, levels)])
    cost = fine.costs.cost
    # Each grid finds a peak of the score at its own height, so they are not compared there.
    comparable = ~np.isin(levels, with_stalls(np.empty(0), stalled))
    error = max(
        _distance(total, np.where(comparable, rough, total), cost),
        _kink_at_start(levels, total, rough)
        if levels[0] <= fine.first_level and comparable[:3].all()
        else 0,
        abs(cost - coarse.costs.cost),
        *(abs(section.through - cost) for section in found),
    )

    # All replicas tie at a stall, so getting past it is one stage of crude Monte Carlo (Theorem 3.19).
    for place in np.flatnonzero(
        np.isin(levels[:-1], stalled) & (levels[1:] <= just_above(levels[:-1]))
    ):
        before = 0.0 if levels[place] == fine.first_level else to_level[place]
        extra = max(total[place + 1] + to_level[place + 1] - before - total[place], 0)
        total[place], under[place], to_level[place] = (
            total[place] + extra,
            under[place] + extra,
            before,
        )
    total = np.minimum(total, cost)
    under = np.minimum(under, total)
    return Loss(
        *(problem, cost, levels, total, under, total - under, to_level),
        *(float(error), nodes, tuple(stalled), tuple(found), fine.costs),
    )


@cached(
    LRUCache(24), key=lambda problem, nodes, checkpoint: (problem, nodes), condition=Condition()
)
def _kept(problem: Problem, nodes: int, checkpoint: Callable[[], object]) -> Loss:
    return loss(problem, nodes=nodes, checkpoint=checkpoint)


def shared_loss(
    problem: Problem, nodes: int, checkpoint: Callable[[], object] = lambda: None
) -> Loss:
    """As `loss`, but computed once for all who ask. Only the verdict depends on ε, and nothing on the algorithm."""
    require_hitting(problem)
    plain: dict[str, float | None] = {
        f"method.{name}": None for name in problem.method.values() if name != "score"
    }
    if not problem.callbacks:  # a function's slopes are taken over a share of one step
        plain |= (
            {"model.dt": 1}
            if problem.score_name == "committor"
            else {"model.dt": 1, "model.epsilon": 1}
        )
    return _kept(problem.replace(plain), nodes, checkpoint).for_problem(problem)


def rough_loss(problem: Problem, nodes: int) -> float:
    """sup Loss from few levels and one grid, for a search."""
    score = ScoreOnGrid(problem, costs_on(problem, nodes))
    levels, prices = score.staircase()
    leap = np.diff(prices, append=score.costs.cost)[np.isin(levels, stalls(score))].max(initial=0)
    return max(leap, *(score.section(float(level)).loss for level in spread_levels(score, 14)))


def _gaps_to_fill(found: list[Section]) -> list[float]:
    """Midpoints beside the highest Loss, and where the curve bends most."""
    levels, curve = np.array([(section.level, section.loss) for section in found]).T
    if len(levels) < 3 or curve.max() < 2e-3 * found[0].through:
        return []
    shares = (levels[1:-1] - levels[:-2]) / (levels[2:] - levels[:-2])
    bends = np.abs(curve[1:-1] - curve[:-2] - shares * (curve[2:] - curve[:-2]))
    sharp = [at + 1 for at in np.argsort(-bends)[:2] if bends[at] > 2e-3 * found[0].through]
    gaps = {
        gap
        for at in (int(curve.argmax()), *sharp)
        for gap in (at - 1, at)
        if 0 <= gap < len(levels) - 1
    }
    return [
        (levels[gap] + levels[gap + 1]) / 2
        for gap in gaps
        if levels[gap + 1] > just_above(just_above(levels[gap]))
    ]


def _distance(fine: np.ndarray, coarse: np.ndarray, cost: float) -> float:
    """Where Loss jumps, two grids may put the jump on either side of a level. That is no error in its height."""
    gaps = np.abs(fine - coarse)
    padded = np.pad(coarse, 3, mode="edge")
    nearby = np.abs(np.lib.stride_tricks.sliding_window_view(padded, 7) - fine[:, None]).min(axis=1)
    return float(np.where(gaps > 0.03 * cost, nearby, gaps).max())


def _kink_at_start(levels: np.ndarray, fine: np.ndarray, coarse: np.ndarray) -> float:
    """Two grids may err alike at the level through x0. It is also held to the line through the next two."""
    if len(levels) < 3 or levels[2] <= just_above(just_above(levels[1])):
        return 0.0
    line = fine[1] - (fine[2] - fine[1]) * (levels[1] - levels[0]) / (levels[2] - levels[1])
    return float(abs(fine[0] - line) + abs(fine[1] - coarse[1]))
