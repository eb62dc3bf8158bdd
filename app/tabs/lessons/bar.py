"""The Lessons tab: a bar that tells a story, above the tab that each step uses."""

from collections.abc import Callable
from functools import partial

import panel as pn

import raresim_core as rs
from raresim_core.theory.quasipotential.costs import landscape_key

from ...controls.form import Form
from ...controls.parts import Button, Group, Select, Upload
from ...controls.transport import SPEEDS
from ...session.settings import Settings
from ..base import Tab
from ..compare.tab import Compare
from ..watch.tab import Watch
from ..words import Lines, line
from .files import MAX_STEPS, Lesson, lessons, read_lesson

BAR = {
    "border-bottom": "1px solid var(--line)",
    "background": "var(--hover)",
}


class Lessons:
    def __init__(
        self, settings: Settings, show: Callable[[str], Tab], leave: Callable[[], None]
    ) -> None:
        self._settings, self._show = settings, show
        self._lessons = {lesson.title: lesson for lesson in lessons()}
        self._title, self._leave = next(iter(self._lessons)), leave
        self._form = Form(margin=(4, 4), width=330)
        self._words = Lines((6, 10), flex="1 1 300px", width="auto")
        self._focused: Tab | None = None
        self._refusal = ""
        self.view = pn.FlexBox(
            self._form,
            self._words,
            sizing_mode="stretch_width",
            styles=BAR | {"flex": "none"},
        )
        self.at = 0

    @property
    def lesson(self) -> Lesson:
        return self._lessons[self._title]

    @property
    def place(self) -> tuple[int, int]:
        """The indices of the lesson and of its step."""
        return list(self._lessons).index(self._title), self.at

    def open(self, lesson: int, step: int) -> None:
        """Or the nearest place that there is."""
        titles = list(self._lessons)
        self._title = titles[min(max(lesson, 0), len(titles) - 1)]
        self.go(min(max(step, 0), len(self.lesson.steps) - 1))

    def close(self) -> None:
        """The step's tab shows all its plots again."""
        if self._focused is not None:
            self._focused.focus()

    def _choose(self, title: str) -> None:
        self.open(list(self._lessons).index(title), 0)

    def _show_controls(self) -> None:
        buttons = [
            Button("Back", partial(self.turn, -1)),
            Button("Next", partial(self.turn, 1), look="main"),
            Button("Leave", self._leave, look="quiet"),
            Upload("Open lesson", self._open, look="quiet"),
        ]
        choice = Select("Lesson", list(self._lessons), self._title, self._choose)
        self._form.show([choice, Group(parts=buttons, look="bar")])

    def turn(self, steps: int) -> None:
        lesson, wanted = self.place[0], self.at + steps
        if 0 <= wanted < len(self.lesson.steps):
            self.go(wanted)
        elif 0 <= lesson + steps < len(self._lessons):
            self.open(lesson + steps, 0 if steps > 0 else MAX_STEPS)

    def go(self, at: int) -> None:
        step, self.at, self._refusal = self.lesson.steps[at], at, ""
        with pn.io.hold():
            self._show_controls()
            self._write("")
            self.close()
            self._settings.load(step.problem, step.seed)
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

    def _open(self, content: bytes) -> None:
        try:
            lesson = read_lesson(content)
        except rs.ProblemError as error:
            self._refusal = f"The lesson was not opened. {error}"
            return
        self._lessons[lesson.title] = lesson
        self._choose(lesson.title)

    def grade(self, tab: Tab) -> None:
        """In a challenge, by sup Loss."""
        loss, step = tab.shown_loss, self.lesson.steps[self.at]
        if self._focused is not None and self._settings.problem.name != step.problem.name:
            self._focused.focus(step.plots)  # the zoom was for another landscape
        text = ""
        if step.goal is not None and loss is not None:
            if landscape_key(loss.problem) != landscape_key(step.problem):
                text = "The landscape has changed, so this is not graded."
            elif loss.problem.score_name:
                text = "A computed score does not count. Type a formula."
            else:
                verdict = "Well done!" if loss.grade <= step.goal else "Keep going."
                text = (
                    f"Your score loses {loss.grade:.1%} of the whole cost, "
                    f"and the goal is {step.goal:.0%}. {verdict}"
                )
        self._write(text)
