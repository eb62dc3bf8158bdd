"""A lesson's challenge: to type a score that loses no more than a goal."""

from typing import NamedTuple

from raresim_core import Loss, Problem
from raresim_core.theory.quasipotential import landscape_key


class Challenge(NamedTuple):
    problem: Problem
    goal: float  # the share of U(x0, B) that the score may lose

    def applies_to(self, loss: Loss) -> bool:
        return landscape_key(loss.problem) == landscape_key(self.problem)

    def is_met(self, loss: Loss) -> bool:
        """A Loss that the grid cannot tell from 0 meets any goal."""
        rating, fault, *_ = loss.judgement
        counts = self.applies_to(loss) and not loss.problem.score_name and rating != "unknown"
        return counts and (fault == "none" or loss.grade <= self.goal)

    def mark(self, loss: Loss) -> str:
        if not self.applies_to(loss):
            return "The landscape has changed, so this is not graded."
        if loss.problem.score_name:
            return "A computed score does not count. Type a formula."
        if loss.judgement.rating == "unknown":
            return f"This is not graded. {loss.judgement.headline}"
        if loss.judgement.fault == "none":
            return "Your score loses nothing. Well done!"
        is_close = abs(loss.grade - self.goal) < 0.001
        return (
            f"Your score loses {loss.grade:.{3 if is_close else 1}%} of the whole cost, and the "
            f"goal is {100 * self.goal:g}%. {'Well done!' if self.is_met(loss) else 'Keep going.'}"
        )
