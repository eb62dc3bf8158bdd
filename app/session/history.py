"""Undo and redo. `assets/history.js` keeps the browser's Back and Forward in step with it."""

from secrets import token_hex
from typing import NamedTuple

from .links import Link
from .settings import State

KEPT = 200


class Moment(NamedTuple):
    state: State
    tab: str
    lesson: tuple[int, int] | None = None  # the lesson and its step
    own: "Moment | None" = None  # what leaving the lesson gives back
    lesson_id: str | None = None
    lesson_file: str | None = None

    @property
    def work(self) -> object:
        """A change in this can be undone. To look at another tab is no change."""
        state = self.state
        return state.loaded, state.typed, state.replayed, state.candidate, state.study, self.lesson

    def link(self) -> Link:
        state = self.state
        own = self.own.link() if self.own else None
        return Link(
            state.problem,
            state.seed,
            state.replayed,
            self.tab,
            state.unsaved or None,
            state.study,
            self.lesson,
            own,
            state.candidate,
            self.lesson_id,
            self.lesson_file,
        )


class History:
    def __init__(self, first: Moment) -> None:
        self._moments = {0: first}
        self.name = token_hex(4)  # the browser may still have entries of an earlier one
        self.at = 0
        self.additions = 0

    @property
    def now(self) -> Moment:
        return self._moments[self.at]

    def has(self, index: int) -> bool:
        return index in self._moments

    def note(self, moment: Moment, continues: bool = False) -> None:
        """One that `continues` the last change, as a moving slider does, is undone with it."""
        if moment.work != self.now.work and not continues:
            self.at, self.additions = self.at + 1, self.additions + 1
            kept = range(self.at - KEPT, self.at)
            self._moments = {index: old for index, old in self._moments.items() if index in kept}
        self._moments[self.at] = moment

    def go(self, index: int) -> Moment:
        self.at = index
        return self.now
