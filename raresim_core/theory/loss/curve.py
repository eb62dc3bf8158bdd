"""Loss(l): what a score costs at each of its levels, as ε falls.

AMS keeps the replicas that reach S_l = {ξ ≥ l} ∪ B most cheaply, which need not be those that go on
to B. Its relative variance then grows like exp(sup Loss / ε), where

    Loss(l) = 2 U(x0, B) − inf over ∂S_l of [U⁽ˡ⁾(x0, ·) + 2 U(·, B)] − U(x0, S_l),

and U⁽ˡ⁾ is the cost of paths that stay below the level. Loss_U is the part due to replicas that
enter S_l at a dead end, and Loss_O the part due to the few that enter it where B is easy to reach.
Source: Cérou, Martel and Rousset, Theorem 3.17.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from threading import Condition

import numpy as np
from cachetools import LRUCache, cached
from numpy.lib.stride_tricks import sliding_window_view

from ...problem import Problem, values
from ...problem.errors import Caution, codes, sentences
from ...problem.problem import notes_on
from ...problem.settings import read
from ..action.routes import Routes
from ..cancelling import Checkpoint, carry_on
from ..computed_scores import with_score
from ..quasipotential.costs import FEWEST_NODES, MOST_NODES, NODES, Costs
from ..quasipotential.window import costs_on
from ..requirements import NoTheory, require_action, require_hitting
from . import verdict
from .by_paths import ScoreOnPaths
from .sections import (
    ScoreOnGrid,
    Section,
    just_above,
    levels_to_add,
    require_score,
    spread_levels,
    stalls,
    with_stalls,
)
from .verdict import LossValues

# How far a Loss curve may be from the truth, told from a second grid that is half as fine.

JUMP = 0.03  # of U(x0, B): two grids that differ by more may be on either side of a jump


def grid_error(
    fine: ScoreOnGrid,
    coarse: ScoreOnGrid,
    sections: list[Section],
    coarse_sections: list[Section],
    stalls: list[float],
) -> float:
    """The largest of the signs of error. Both lists of sections are at the same levels."""
    cost = fine.costs.cost
    levels = np.array([section.level for section in sections])
    fine_loss = np.array([section.loss for section in sections])
    coarse_loss = np.array([section.loss for section in coarse_sections])
    # Each grid finds a peak of the score at its own height, so they are not compared there.
    comparable = ~np.isin(levels, with_stalls(np.empty(0), stalls))
    errors = [
        curve_distance(fine_loss, np.where(comparable, coarse_loss, fine_loss), cost),
        abs(cost - coarse.costs.cost),
        max(abs(section.through - cost) for section in sections),
    ]
    if levels[0] <= fine.first_level and comparable[:3].all():
        errors.append(_error_at_source(levels, fine_loss, coarse_loss))
    return float(max(errors))


def curve_distance(fine: np.ndarray, coarse: np.ndarray, cost: float) -> float:
    """Two grids may put a jump of Loss on either side of a level. That is no error in height."""
    gaps = np.abs(fine - coarse)
    neighbours = sliding_window_view(np.pad(coarse, 3, mode="edge"), 7)
    to_nearest = np.abs(neighbours - fine[:, None]).min(axis=1)
    return float(np.where(gaps > JUMP * cost, to_nearest, gaps).max())


def _error_at_source(levels: np.ndarray, fine: np.ndarray, coarse: np.ndarray) -> float:
    """The error at the level through x0, where comparing grids is not enough.

    Two grids show an error only where the finer resolves more. U(x0, ·) is a cone with its tip at
    x0, and a cone looks the same on every grid, so both may err alike at the level through the tip.
    Loss there is a limit from above, so it is held to the line through the next two levels, and
    the error of the nearer of those is added.

    This is no rule for all levels. The others pass x0 at a distance that a finer grid does resolve,
    and Loss, being made of minima, has true corners and jumps that a line would count as errors.
    """
    if len(levels) < 3 or levels[2] <= just_above(just_above(levels[1])):
        return 0.0
    limit = fine[1] - (fine[2] - fine[1]) * (levels[1] - levels[0]) / (levels[2] - levels[1])
    return float(abs(fine[0] - limit) + abs(fine[1] - coarse[1]))


# Loss(l): what a score costs at each of its levels, as ε falls.

LEVELS, PATH_LEVELS, REFINEMENTS = 40, 10, 2


@dataclass(frozen=True, eq=False)
class Loss(LossValues):
    """Loss(l) for one score, and the verdict on it. The arrays have an entry for each level.

    Attributes:
        problem: The problem, with the score that was judged.
        cost: U(x0, B).
        levels: The levels l, ascending.
        loss: Loss(l).
        loss_under: Loss_U(l), the part due to dead ends.
        loss_over: Loss_O(l), the part due to lucky shortcuts.
        cost_to_level: U(x0, S_l).
        error: How far these may be from the truth, told from a grid or paths half as fine.
        nodes: The number of nodes along a side of the grid, or along a path.
        stalls: The levels at which the score is flat, or has a peak.
        sections: The costs and the best paths at each level.
        costs: U(x0, ·), U(·, B) and the instanton, on the grid; or else the routes to B.

    Examples:
        >>> curve = rs.loss(rs.load("headwind"), nodes=65)
        >>> round(curve.grade, 1), curve.judgement.rating
        (0.4, 'poor')
    """

    @cached_property
    def judgement(self) -> verdict.Judgement:
        """The verdict in parts: a rating, the main fault, a headline and the reason."""
        return verdict.judge(self)

    @property
    def verdict(self) -> str:
        """What the curve says of the score, in a few sentences."""
        return f"{self.judgement.headline} {self.judgement.reason}"

    @cached_property
    def _reasons(self) -> list[Caution]:
        return verdict.reasons(self) + notes_on(self.problem)

    @property
    def warnings(self) -> list[str]:
        """A sentence for each reason to doubt the curve."""
        return sentences(self._reasons)

    @property
    def cautions(self) -> list[str]:
        """A short, stable code for each of the warnings."""
        return codes(self._reasons)

    def for_problem(self, problem: Problem) -> "Loss":
        """The same curve, judged at another ε."""
        return replace(self, problem=problem.scored(require_score(self.problem)))

    def to_dict(self) -> dict[str, object]:
        """What `raresim loss --json` prints."""
        return {
            "method": self.method,
            "cost": self.cost,
            "levels": self.levels.tolist(),
            "loss": self.loss.tolist(),
            "loss_under": self.loss_under.tolist(),
            "loss_over": self.loss_over.tolist(),
            "cost_to_level": self.cost_to_level.tolist(),
            "max_loss": self.max_loss,
            "critical_level": self.critical_level,
            "grade": self.grade,
            "error": self.error,
            "verdict": self.verdict,
            "warnings": self.warnings,
            "cautions": self.cautions,
            "rating": self.judgement.rating,
            "fault": self.judgement.fault,
            "window": self.costs.window.tolist(),
        }


def loss(
    problem: Problem,
    *,
    nodes: int = NODES,
    at: Sequence[float] | None = None,
    checkpoint: Checkpoint = carry_on,
    **changes: object,
) -> Loss:
    """Judge the problem's score by Loss(l), without a run.

    Args:
        problem: A diffusion in up to 128 variables, with an event that happens to a path. B before
            A in one or two variables is solved on a grid, and all else by least action.
        nodes: The number of nodes along a side of the grid.
        at: The levels. By default they are chosen to suit the curve.
        checkpoint: Called between levels. It may raise to cancel.
        **changes: Settings to change first, as for `Problem.replace`.

    Returns:
        The curve, its error and the verdict.

    Raises:
        NoTheory: If the problem is of another kind, or no path to B is found.
        ProblemError: If there is no score, or an argument is out of range.

    Examples:
        >>> curve = rs.loss(rs.load("headwind"), nodes=65)
        >>> round(curve.cost, 1), round(curve.max_loss, 1)
        (2.0, 0.8)
    """
    problem = problem.replace(**changes)
    nodes = read_nodes(nodes)
    if at is not None:
        at = sorted(set(read("at", lambda given: values.listed(given, values.real, 1000), at)))
    try:
        return _on_a_grid(problem, nodes, at, checkpoint)
    except NoTheory as refusal:
        if refusal.key == "model.window":
            raise
    return loss_by_paths(problem, at, checkpoint)


def read_nodes(nodes: int) -> int:
    return read("nodes", values.whole(2 * FEWEST_NODES - 1, MOST_NODES), nodes)


def _on_a_grid(
    problem: Problem, nodes: int, at: Sequence[float] | None, checkpoint: Checkpoint
) -> Loss:
    require_hitting(problem)
    problem = with_score(problem)
    fine = ScoreOnGrid(problem, costs_on(problem, nodes))
    coarse = ScoreOnGrid(problem, costs_on(problem, (nodes + 1) // 2))
    stalled = stalls(fine)
    if at is None:
        first_levels = with_stalls(spread_levels(fine, min(LEVELS, nodes // 4)), stalled)
        sections = _sections(fine, first_levels, checkpoint)
        for _ in range(REFINEMENTS):
            sections += _sections(fine, levels_to_add(sections), checkpoint)
            sections.sort(key=lambda section: section.level)
    else:
        sections = _sections(fine, at, checkpoint)
    levels = np.array([section.level for section in sections])
    error = grid_error(fine, coarse, sections, _sections(coarse, levels, checkpoint), stalled)
    is_stall = np.isin(levels[:-1], stalled) & (levels[1:] <= just_above(levels[:-1]))
    return _curve(problem, fine.costs, sections, is_stall, fine.first_level, stalled, error, nodes)


def loss_by_paths(
    problem: Problem, at: Sequence[float] | None = None, checkpoint: Checkpoint = carry_on
) -> Loss:
    """As `loss`, with no grid even where there could be one."""
    require_action(problem)
    problem = with_score(problem)
    score, stalled = ScoreOnPaths(problem, checkpoint), []
    routes = score.routes
    if at is None:
        score.add(score.spread_levels(max(routes.count(PATH_LEVELS), PATH_LEVELS // 2)))
        score.go_on_until_no_loss()
        for _ in range(routes.count(REFINEMENTS)):
            score.add(levels_to_add(score.sections(refined=False)), thorough=False)
        stalled = score.stalls()
    else:
        score.add(at)
    sections = score.sections()
    fine, rough = ([one.loss for one in some] for some in (sections, score.sections(refined=False)))
    # The error is of second order in a segment's length, so it is less than half of the change.
    change = curve_distance(np.array(fine), np.array(rough), routes.cost)
    error, nodes = max(change / 2, routes.error), 2 * routes.segments + 1
    is_stall = np.isin([section.level for section in sections[:-1]], stalled)
    return _curve(problem, routes, sections, is_stall, score.first_level, stalled, error, nodes)


def _curve(
    problem: Problem,
    costs: Costs | Routes,
    sections: list[Section],
    is_stall: np.ndarray,
    first_level: float,
    stalled: list[float],
    error: float,
    nodes: int,
) -> Loss:
    """`is_stall` marks each section that the next lies just above, across a stall."""
    cost = costs.cost
    levels, total, under, to_level = np.array(
        [(one.level, one.loss, one.loss_under, one.to_level) for one in sections]
    ).T
    # All replicas tie at a stall, so passing it is one stage of crude Monte Carlo (Theorem 3.19).
    for place in np.flatnonzero(is_stall):
        before = 0.0 if levels[place] == first_level else to_level[place]
        extra = max(total[place + 1] + to_level[place + 1] - before - total[place], 0)
        total[place] += extra
        under[place] += extra
        to_level[place] = before
    total = np.minimum(total, cost)
    under = np.minimum(under, total)
    return Loss(
        problem=problem,
        cost=cost,
        levels=levels,
        loss=total,
        loss_under=under,
        loss_over=total - under,
        cost_to_level=to_level,
        error=error,
        nodes=nodes,
        stalls=tuple(stalled),
        sections=tuple(sections),
        costs=costs,
    )


def _sections(score: ScoreOnGrid, levels: Iterable[float], checkpoint: Checkpoint) -> list[Section]:
    found = []
    for level in levels:
        checkpoint()
        found.append(score.section(float(level)))
    return found


@cached(
    LRUCache(24), key=lambda problem, nodes, checkpoint: (problem, nodes), condition=Condition()
)
def _kept(problem: Problem, nodes: int, checkpoint: Checkpoint) -> Loss:
    return _on_a_grid(problem, read_nodes(nodes), None, checkpoint)


def shared_loss(problem: Problem, nodes: int, checkpoint: Checkpoint = carry_on) -> Loss:
    """As `loss` on a grid, but computed once for all who ask.

    Only the verdict depends on ε, and nothing on the algorithm, so those settings are made plain.
    """
    require_hitting(problem)
    return _kept(_plain(problem), nodes, checkpoint).for_problem(problem)


@cached(LRUCache(24), condition=Condition())
def _plain(problem: Problem) -> Problem:
    """Making a problem searches its sets, which a whole room need do only once."""
    plain: dict[str, float | None] = {
        f"method.{name}": None for name in problem.method.values() if name != "score"
    }
    if not problem.callbacks:  # a function's slopes are taken over a share of one step
        plain["model.dt"] = 1
        if problem.score_name != "committor":
            plain["model.epsilon"] = 1
    return problem.replace(plain)


def rough_loss(problem: Problem, nodes: int) -> float:
    """sup Loss from few levels and one grid, for a search."""
    score = ScoreOnGrid(problem, costs_on(problem, nodes))
    levels, costs = score.staircase()
    jumps = np.diff(costs, append=score.costs.cost)
    worst_stall = jumps[np.isin(levels, stalls(score))].max(initial=0)
    losses = [score.section(float(level)).loss for level in spread_levels(score, 14)]
    return max(worst_stall, *losses)
