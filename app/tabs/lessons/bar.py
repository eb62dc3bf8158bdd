"""The Lessons tab: a bar that tells a story, above the tab that each step uses."""

from collections.abc import Callable
from functools import partial
from itertools import chain, count

import panel as pn

import raresim_core as rs

from ...controls.form import Form
from ...controls.parts import Button, Group, Select, Upload
from ...controls.transport import SPEEDS
from ...session.challenge import Challenge
from ...session.links import Link
from ...session.settings import Settings
from ..base import Tab
from ..compare.tab import Compare
from ..watch.tab import Watch
from ..words import Lines, line
from .files import MAX_STEPS, Lesson, find_lesson, lessons, read_lesson

ELSEWHERE = "This is not the step's problem. Leave gives back the model from before the lesson."
BAR = {
    "border-bottom": "1px solid var(--line)",
    "background": "var(--hover)",
}


class Lessons:
    def __init__(
        self, settings: Settings, show: Callable[[str], Tab], leave: Callable[[], None]
    ) -> None:
        self._settings, self._show = settings, show
        self._lessons, self._leave = list(lessons()), leave
        self._form = Form(margin=(4, 4), styles={"flex": "1 1 330px"})
        self._words = Lines((6, 10), flex="999 1 calc(380px * var(--zoom, 1))", width="auto")
        self._focused: Tab | None = None
        self._refusal, self._is_on_step = "", True
        self.view = pn.FlexBox(
            self._form,
            self._words,
            sizing_mode="stretch_width",
            styles=BAR | {"flex": "none"},
            visible=False,
        )
        self.number = self.at = 0

    @property
    def lesson(self) -> Lesson:
        return self._lessons[self.number]

    @property
    def place(self) -> tuple[int, int]:
        """The indices of the lesson and of its step."""
        return self.number, self.at

    def place_of(self, link: Link) -> tuple[int, int]:
        """The indices of a link's lesson and step.

        A link with no lesson's id is from before there were any, and goes by the number.
        """
        number, step = link.lesson or (0, 0)
        if link.lesson_file is not None:
            return self._add(link.lesson_file.encode()), step
        found = number if link.lesson_id is None else find_lesson(self._lessons, link.lesson_id)
        if found is None or not 0 <= found < len(self._lessons):
            raise rs.ProblemError("", "It is not offered here. Give its file to Open lesson.")
        return found, step

    def open(self, lesson: int, step: int) -> None:
        """Open this step of a lesson, or the nearest that there is."""
        self.number = lesson
        self.go(min(max(step, 0), len(self.lesson.steps) - 1))

    def close(self) -> None:
        """The step's tab shows all its plots again."""
        self._settings.challenge = None
        if self._focused is not None:
            self._focused.focus()

    def _labels(self) -> list[str]:
        labels: list[str] = []
        for lesson in self._lessons:
            numbered = (f"{lesson.title} ({copy})" for copy in count(2))
            labels.append(next(one for one in chain([lesson.title], numbered) if one not in labels))
        return labels

    def _show_controls(self) -> None:
        buttons = [
            Button("Back", partial(self.turn, -1)),
            Button("Next", partial(self.turn, 1), look="main"),
            Button("Leave", self._leave, look="quiet"),
            Upload("Open lesson", self._open, look="quiet roomy"),
        ]
        if not self._is_on_step:
            buttons.append(Button("Return to the step", partial(self.go, self.at)))
        labels = self._labels()
        choice = Select(
            "Lesson", labels, labels[self.number], lambda label: self.open(labels.index(label), 0)
        )
        self._form.show([Group(parts=[choice, *buttons], look="bar lessons")])

    def turn(self, steps: int) -> None:
        if 0 <= self.at + steps < len(self.lesson.steps):
            self.go(self.at + steps)
        elif 0 <= self.number + steps < len(self._lessons):
            self.open(self.number + steps, 0 if steps > 0 else MAX_STEPS)

    def go(self, at: int) -> None:
        step, self.at, self._refusal = self.lesson.steps[at], at, ""
        self._is_on_step = True
        with pn.io.hold():
            self._show_controls()
            self._write("")
            self.close()
            self._settings.load(step.problem, step.seed)
            if step.goal is not None:
                self._settings.challenge = Challenge(self._settings.problem, step.goal)
            tab = self._focused = self._show(step.tab)
            tab.focus(step.plots, step.zoom)
            tab.jobs.cancel("study")  # the last step's, which would slow this one
            if isinstance(tab, Watch):
                tab.transport.param.update(
                    speed=SPEEDS.get(step.speed, 1.0), playing=step.speed != "paused"
                )
            if isinstance(tab, Compare) and step.study:
                tab.ask_for(step.study, step.fields)

    def _write(self, grade: str) -> None:
        steps = self.lesson.steps
        self._words.write(
            line("lesson", f"{self.at + 1} of {len(steps)}. {steps[self.at].text}"),
            line("ask", steps[self.at].ask),
            line("grade", grade, "success" if grade.endswith("!") else "warning"),
            line("grade", self._refusal, "error"),
        )

    def _add(self, content: bytes) -> int:
        lesson = read_lesson(content)
        if (found := find_lesson(self._lessons, lesson.id)) is not None:
            return found
        self._lessons.append(lesson)
        return len(self._lessons) - 1

    def _open(self, content: bytes) -> None:
        try:
            self.open(self._add(content), 0)
        except rs.ProblemError as error:
            self._refusal = f"The lesson was not opened. {error}"

    def follow(self, tab: Tab) -> None:
        """Keep up with what the reader does: mark a challenge, and notice another problem."""
        settings, step = self._settings, self.lesson.steps[self.at]
        if (is_on_step := settings.problem.name == step.problem.name) != self._is_on_step:
            self._is_on_step = is_on_step
            self._show_controls()
            if self._focused is not None:
                self._focused.focus(*((step.plots, step.zoom) if is_on_step else ()))
        is_current = settings.error is None and tab.revision == settings.revision
        if not is_on_step:
            self._write(ELSEWHERE)
        elif settings.challenge and tab.shown_loss and is_current:
            self._write(settings.challenge.mark(tab.shown_loss))
        else:
            self._write("")
