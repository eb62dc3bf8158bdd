"""The Watch tab: one run, live, beside what theory expects of it."""

import time
from collections.abc import Callable

import panel as pn

from raresim_core import Loss
from raresim_core.methods import algorithms_for

from ...controls.transport import STORY, Transport
from ...figures.figure import Figure
from ...session.jobs import Jobs
from ...session.settings import Settings
from ...style.text import MUTED, plain, tint
from ...style.theme import stylesheet
from ..base import STALE, Tab, area
from .equilibrium import TemperingView
from .particles import ParticlesView
from .replicas import ReplicasView
from .view import STORY_SECONDS, View, Words

STORY_PAUSE = 2.5
VIEWS: dict[str, type[View]] = {
    "replicas": ReplicasView,
    "particles": ParticlesView,
    "equilibrium": TemperingView,
}


class Watch(Tab):
    """It holds the controls and the words. The figures belong to the algorithm's family's view."""

    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self.transport = Transport(self.play_or_pause, self.step, self.reset)
        self.headline = plain(size=16, bold=True, css_classes=["headline"])
        self.detail = plain(size=12, color=MUTED, css_classes=["detail"])
        self.verdict, self.reason = plain(bold=True, css_classes=["verdict"]), plain(size=12)
        self.note = plain(size=12.5, css_classes=["note"], margin=(2, 8))
        self._views: dict[type[View], View] = {}
        self._left, self._right = area("landscape"), area("levels")
        self.showing = self._view_for_problem()
        self._place(self.showing)
        numbers = pn.Column(
            self.headline,
            self.detail,
            sizing_mode="stretch_width",
            margin=(2, 0, 0, 8),
            styles={"flex": "1 1 220px", "width": "auto"},
        )
        controls = pn.FlexBox(self.transport, numbers, sizing_mode="stretch_width", margin=(0, 6))
        areas = (
            area("run", controls, self.note),
            area("verdict", self.verdict, self.reason),
            self._left,
            self._right,
        )
        self.view = pn.Column(*areas, sizing_mode="stretch_both", stylesheets=[stylesheet("watch")])

    @property
    def figures(self) -> list[Figure]:
        return list(self.showing.figures)

    @property
    def shown_loss(self) -> Loss | None:
        return self.showing.loss

    def _view_for_problem(self) -> View:
        problem = self.settings.problem
        fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
        algorithm = fitting.get(problem.method.algorithm)  # an opened file may name any
        view = VIEWS[algorithm.family] if algorithm else ReplicasView
        if view not in self._views:
            self._views[view] = view(self.settings, self.jobs)
        return self._views[view]

    def _place(self, view: View) -> None:
        self._left.objects, self._right.objects = [view.left], list(view.right)

    def play_or_pause(self) -> None:
        playback = self.showing.playback
        if playback is not None and playback.at_end:
            self.transport.playing = True
            self.settings.seed = str(self.settings.seed_value + 1)
        else:
            self.transport.playing, self.showing.told = not self.transport.playing, range(0)

    def step(self) -> None:
        self.transport.playing = False
        self.showing.tell_next()

    def reset(self) -> None:
        if self.showing.playback is not None:
            self.showing.playback.reset()
            self.showing.told = range(0)

    def restart(self) -> None:
        self.jobs.cancel(*self.showing.job_names)
        view = self._view_for_problem()
        if view is not self.showing:
            self.showing = view
            self._place(view)
        view.restart()

    def draw(self, seconds: float) -> bool:
        view, transport = self.showing, self.transport
        if self.settings.error is not None:
            return self._say(view.words()._replace(note=STALE, tone="error"))
        if view.playback is not None and transport.playing and transport.speed != STORY:
            view.told = range(0)
            view.playback.advance(seconds, transport.speed)
        elif transport.playing and time.monotonic() - view.told_at > STORY_SECONDS + STORY_PAUSE:
            view.tell_next()
        drawn = view.playback is not None and view.draw()
        said = self._say(view.words())
        return drawn or said

    def _say(self, words: Words) -> bool:
        at_end = self.showing.playback is not None and self.showing.playback.at_end
        if not self.changed("words", (words, at_end, self.transport.playing)):
            return False
        self.transport.display(at_end)
        for name in ("headline", "detail", "note", "verdict", "reason"):
            if (pane := getattr(self, name)).object != getattr(words, name):
                pane.object = getattr(words, name)
        tint(self.note, words.tone, "inherit" if self.showing.told else MUTED)
        tint(self.verdict, words.verdict_tone)
        return True

    def script(self) -> list[str]:
        return self.showing.script()
