"""Loss in plain words. Nothing here rests on a difference smaller than its error."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...problem import Problem
from ...problem.errors import Caution
from ...problem.wording import scientific
from ..action.routes import Routes
from ..quasipotential.costs import Costs
from ..quasipotential.window import fit_window
from .sections import Section

# The numbers of a Loss curve, before any words are put to them.


@dataclass(frozen=True, eq=False)
class LossValues:
    """All that a verdict rests on. `Loss` adds the verdict, and describes these attributes."""

    problem: Problem
    cost: float
    levels: np.ndarray
    loss: np.ndarray
    loss_under: np.ndarray
    loss_over: np.ndarray
    cost_to_level: np.ndarray
    error: float
    nodes: int
    stalls: tuple[float, ...]
    sections: tuple[Section, ...] = field(repr=False)
    costs: Costs | Routes = field(repr=False)

    @property
    def method(self) -> str:
        """How the costs were found: on a `grid`, or as the least actions of `paths`."""
        return "grid" if isinstance(self.costs, Costs) else "paths"

    @property
    def max_loss(self) -> float:
        """sup Loss: the relative variance of AMS grows like exp(max_loss / ε)."""
        return float(self.loss.max())

    @property
    def critical_level(self) -> float:
        """The level at which Loss is greatest."""
        return float(self.levels[self.loss.argmax()])

    @property
    def grade(self) -> float:
        """sup Loss / U(x0, B): 0 is as good as the committor, and 1 as bad as crude Monte Carlo."""
        return min(self.max_loss / self.cost, 1.0) if self.cost > self.error else 0.0

    def section_near(self, level: float) -> Section:
        """The costs and the paths at the nearest of `levels`."""
        return self.sections[int(np.abs(self.levels - level).argmin())]


SMALL_NOISE = 5  # U(x0, B)/ε below which prefactors rule
NOT_RARE = 0.1  # U(x0, B)/ε below which any score will do
GOOD, FAIR = 0.1, 0.25  # the grades below which a score is called so
RESOLUTION = 2e-3  # of U(x0, B): less than this is no loss, however well two grids agree


class Words(NamedTuple):
    """How a verdict speaks of the method that found the costs."""

    subject: str
    error: str
    remedy: str


WORDS = {
    "grid": Words("The grid is", "The grid's error", "Narrow the window, or use more nodes."),
    "paths": Words("The paths are", "The paths' error", "Judge the score from its runs too."),
}


class Judgement(NamedTuple):
    """What a Loss curve says of its score.

    Attributes:
        rating: good, fair, poor, or unknown.
        fault: The main one: none, dead-end, shortcut, both, or stall.
        headline: The rating and the largest Loss, in a sentence.
        reason: What goes wrong, and where.

    Examples:
        >>> rs.loss(rs.load("headwind"), nodes=65).judgement[:2]
        ('poor', 'shortcut')
    """

    rating: str
    fault: str
    headline: str
    reason: str


def tolerance(loss: LossValues) -> float:
    return max(loss.error, RESOLUTION * loss.cost)


def judge(loss: LossValues) -> Judgement:
    epsilon, worst, doubt = loss.problem.model.epsilon, loss.max_loss, tolerance(loss)
    if loss.cost + loss.error <= NOT_RARE * epsilon:
        reason = "B costs next to nothing to reach at this ε, so any score will do."
        return Judgement("unknown", "none", "The event is not rare.", reason)
    if _window_is_in_doubt(loss):
        reason = (
            "The best paths do not fit in the window, so the costs may be wrong. "
            "Give a wider model.window."
        )
        return Judgement("unknown", "none", "There is no verdict on this score.", reason)
    caveat = ""
    if loss.cost / epsilon < SMALL_NOISE:
        caveat = (
            f" But U(x0, B)/ε is only {loss.cost / epsilon:.2g}, "
            "so prefactors, which Loss omits, matter too."
        )
    if worst <= doubt and doubt > 0.1 * loss.cost:
        words = WORDS[loss.method]
        headline = f"{words.subject} too coarse to judge this score."
        reason = f"The error, {doubt:.2g}, could hide any Loss. {words.remedy}"
        return Judgement("unknown", "none", headline, reason + caveat)
    if worst <= doubt:
        reason = (
            f"Loss is 0 at every level, to within {doubt:.2g}, "
            "so the relative variance does not grow exponentially as ε falls."
        )
        return Judgement("good", "none", "This score loses nothing.", reason + caveat)

    rating = _ratings(loss)[-1]
    percent = f"{100 * loss.grade:.2g}".replace("1e+02", "100")
    headline = (
        f"{rating.capitalize()} score: it loses {worst:.3g} at level {loss.critical_level:.3g}, "
        f"{percent}% of U(x0, B) = {loss.cost:.3g}."
    )
    fault, cause = _fault(loss, doubt)
    factor = scientific(worst / epsilon / math.log(10), 2)
    growth = f"The variance grows like exp(Loss/ε), which is {factor} at this ε."
    return Judgement(rating, fault, headline, f"{cause} {growth}{caveat}")


def rating_of(grade: float) -> str:
    """From sup Loss / U(x0, B)."""
    if grade < GOOD:
        return "good"
    return "fair" if grade < FAIR else "poor"


def _ratings(loss: LossValues) -> list[str]:
    """The better and the worse that the error of paths leaves open, or the only one."""
    doubt = loss.error / loss.cost if loss.method == "paths" and loss.cost else 0
    return list(dict.fromkeys([rating_of(loss.grade - doubt), rating_of(loss.grade + doubt)]))


def _fault(loss: LossValues, doubt: float) -> tuple[str, str]:
    """The main fault at the critical level: its code, and a sentence."""
    at = int(loss.loss.argmax())
    section, under, over = loss.sections[at], loss.loss_under[at], loss.loss_over[at]
    typical, lucky = _point(loss, section.typical_path[-1]), _point(loss, section.lucky_path[-1])
    from_stall = loss.loss[at] - section.loss
    if loss.critical_level in loss.stalls and from_stall > max(doubt, section.loss):
        return "stall", (
            "The score is flat there, or has a peak, "
            "so replicas tie and must go on by luck alone (Loss_U)."
        )
    clear_lead = max(2 * doubt, 0.2 * loss.max_loss)
    if under - over > clear_lead:
        return "dead-end", (
            "The main fault is a dead end (Loss_U): "
            f"replicas gather near {typical}, off the best way to B."
        )
    if over - under > clear_lead:
        return "shortcut", (
            "The main fault is a lucky shortcut (Loss_O): the few replicas that pass "
            f"near {lucky} are far likelier to reach B than the score says."
        )
    return "both", (
        f"Neither fault stands out: a dead end near {typical} (Loss_U), "
        f"and a lucky shortcut near {lucky} (Loss_O)."
    )


def _point(loss: LossValues, point: np.ndarray) -> str:
    """A point in words, to as many digits as the grid resolves."""
    if not isinstance(loss.costs, Costs):
        return f"({loss.costs.describe(point)})"
    spacing = loss.costs.grid.spacing
    if np.abs((point - loss.costs.grid.problem.model.start) / spacing).max() < 2:
        return "the start"
    digits = -np.floor(np.log10(spacing * 2)).astype(int)
    rounded = [round(float(x), int(places)) for x, places in zip(point, digits, strict=True)]
    listed = ", ".join(f"{x:zg}" for x in rounded)
    return f"({listed})"


def _on_border(loss: LossValues, points: np.ndarray) -> np.ndarray:
    if not isinstance(loss.costs, Costs):
        return points[:0]
    grid = loss.costs.grid
    return points[grid.on_border(grid.place_of(points))]


def _telling_paths(loss: LossValues) -> np.ndarray:
    """The points of the instanton, and of the paths that make any Loss."""
    paths = [loss.costs.instanton]
    for section, lost in zip(loss.sections, loss.loss, strict=True):
        if lost > tolerance(loss):
            paths += [section.typical_path, section.lucky_path, section.lucky_sequel]
    return np.vstack(paths)


def _window_is_in_doubt(loss: LossValues) -> bool:
    """Only one that was found, not given: a user may mean a path to end on the window's edge."""
    if loss.problem.model.window is not None or loss.method == "paths":
        return False
    return not fit_window(loss.problem).settled or len(_on_border(loss, _telling_paths(loss))) > 0


def reasons(loss: LossValues) -> list[Caution]:
    found, words = [], WORDS[loss.method]
    touching = _on_border(loss, _telling_paths(loss))
    if len(touching):
        sentence = (
            f"A best path touches the window's edge, near {_point(loss, touching[0])}, "
            "so the costs may be wrong. Widen the window."
        )
        found.append(Caution("window", sentence))
    elif _window_is_in_doubt(loss):
        sentence = (
            "The cost kept falling as the window grew, so it may be too high. "
            "Give a window that holds the paths."
        )
        found.append(Caution("window", sentence))
    for name in loss.costs.grid.too_small if isinstance(loss.costs, Costs) else ():
        sentence = (
            f"{name} is too small for the grid, which sees it as a point. "
            "Enlarge it, or narrow the window."
        )
        found.append(Caution("small-set", sentence))
    if loss.stalls:
        listed = ", ".join(f"{level:.3g}" for level in loss.stalls)
        sentence = (
            f"The score is flat, or has a peak, at level {listed}. Replicas tie there and runs may "
            "die out, so Loss counts the cost of getting past it in one go. "
            "Make the score rise all the way to B."
        )
        found.append(Caution("stall", sentence))
    if loss.error > 0.03 * loss.cost > 0.03 * NOT_RARE * loss.problem.model.epsilon:
        sentence = (
            f"{words.error} is {loss.error / loss.cost:.0%} of U(x0, B): the model, A, B or "
            f"the score has detail too fine for it. {words.remedy}"
        )
        found.append(Caution("coarse-grid", sentence))
    if len(ratings := _ratings(loss)) > 1 and loss.max_loss > tolerance(loss):
        sentence = f"Within its error the score may also be {ratings[0]}. The worse grade is given."
        found.append(Caution("grade-uncertain", sentence))
    return found
