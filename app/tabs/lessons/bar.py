"""The Lessons tab: a bar that tells a story, above the tab that each step uses."""

from collections.abc import Callable

import panel as pn

import raresim_core as rs
from raresim_core.theory.quasipotential.costs import landscape_key

from ...controls.fields import button, select
from ...controls.files import open_button
from ...controls.transport import SPEEDS
from ...session.settings import Settings
from ...style.text import plain, tint
from ..base import Tab
from ..compare.tab import Compare
from ..watch.tab import Watch
from .files import Lesson, lessons, read_lesson

BAR = {
    "border-bottom": "1px solid var(--mui-palette-divider)",
    "background": "var(--mui-palette-action-hover)",
}


class Lessons:
    def __init__(
        self, settings: Settings, show: Callable[[str], Tab], leave: Callable[[str], None]
    ) -> None:
        self._settings, self._show = settings, show
        self._lessons = {lesson.title: lesson for lesson in lessons()}
        self._choice = select(
            "Lesson",
            list(self._lessons),
            next(iter(self._lessons)),
            width=290,
            sizing_mode=None,
            margin=(8, 4, 0, 8),
        )
        self._choice.param.watch(lambda _: self.go(0), "value")
        self._back = button("Back", lambda: self.turn(-1))
        self._next = button("Next", lambda: self.turn(1), variant="contained")
        leaving = button(
            "Leave", lambda: leave(self.lesson.steps[self.at].tab), variant="text", margin=(2, 0)
        )
        buttons = pn.Row(
            self._back,
            self._next,
            leaving,
            open_button("Open lesson", self._open, margin=(2, 0)),
            margin=(0, 4),
        )
        self.text = plain(size=14, css_classes=["lesson"])
        self.ask = plain(size=14, bold=True, css_classes=["ask"])
        self.score = plain(size=14, bold=True, css_classes=["grade"])
        words = pn.Column(
            self.text,
            self.ask,
            self.score,
            sizing_mode="stretch_width",
            margin=(6, 10),
            styles={"flex": "1 1 300px", "width": "auto"},
        )
        self.view = pn.FlexBox(
            pn.Column(self._choice, buttons),
            words,
            sizing_mode="stretch_width",
            styles=BAR | {"flex": "none"},
        )
        self.at = 0
        self.go(0)

    @property
    def lesson(self) -> Lesson:
        return self._lessons[self._choice.value]

    def turn(self, steps: int) -> None:
        titles, wanted = list(self._lessons), self.at + steps
        if 0 <= wanted < len(self.lesson.steps):
            self.go(wanted)
        elif 0 <= (other := titles.index(self._choice.value) + steps) < len(titles):
            self._choice.value = titles[other]

    def go(self, at: int) -> None:
        step, self.at = self.lesson.steps[at], at
        with pn.io.hold():
            self.text.object = f"{at + 1} of {len(self.lesson.steps)}. {step.text}"
            self.ask.object = step.ask
            self._settings.load(step.problem, step.seed)
            tab = self._show(step.tab)
            tab.jobs.cancel("study")  # the last step's, which would slow this one
            if isinstance(tab, Watch):
                tab.transport.param.update(
                    speed=SPEEDS.get(step.speed, 1.0), playing=step.speed != "paused"
                )
            if isinstance(tab, Compare) and step.study:
                tab.ask_for(step.study, step.fields)

    def _open(self, content: bytes) -> None:
        try:
            lesson = read_lesson(content)
        except rs.ProblemError as error:
            self.ask.object = f"The lesson was not opened. {error}"
            return
        self._lessons[lesson.title] = lesson
        self._choice.param.update(options=list(self._lessons), value=lesson.title)
        self.go(0)

    def grade(self, tab: Tab) -> None:
        """In a challenge, by sup Loss."""
        loss, step = tab.shown_loss, self.lesson.steps[self.at]
        text = ""
        if step.goal is not None and loss is not None:
            if landscape_key(loss.problem) != landscape_key(step.problem):
                text = "The landscape has changed, so this is not graded."
            elif loss.problem.score_name:
                text = "A computed score does not count. Type a formula."
            else:
                verdict = "Well done!" if loss.grade <= step.goal else "Keep going."
                text = (
                    f"Your score loses {loss.grade:.1%} of U(x₀, B), "
                    f"and the goal is {step.goal:.0%}. {verdict}"
                )
        if text != self.score.object:
            self.score.object = text
            tint(self.score, "success" if text.endswith("!") else "warning")
