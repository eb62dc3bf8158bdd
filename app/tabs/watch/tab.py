"""The Watch tab: one run, live, beside what theory expects of it."""

import time
from collections.abc import Callable

from raresim_core import Loss, Problem
from raresim_core.methods import algorithms_for

from ...controls.fields import button
from ...controls.form import Form
from ...controls.parts import Button, Group, Note
from ...controls.transport import STORY, Transport
from ...figures.figure import Figure
from ...session.jobs import Jobs
from ...session.settings import Settings
from ..base import STALE, SplitTab, area
from ..words import Lines, line, progress_bar, verdict_lines
from .equilibrium import TemperingView
from .fields import FieldView, largest_field
from .particles import ParticlesView
from .populations import CloningView, WeightedView
from .replicas import ReplicasView
from .view import STORY_SECONDS, View, Words

STORY_PAUSE = 2.5
IN_LINES = {"flex-flow": "row wrap", "align-items": "center", "align-content": "start"}
VIEWS: dict[str, type[View]] = {
    "replicas": ReplicasView,
    "particles": ParticlesView,
    "equilibrium": TemperingView,
    "bins": WeightedView,
    "clones": CloningView,
}


class Watch(SplitTab):
    """It holds the controls and the words. The figures belong to the algorithm's family's view."""

    def __init__(self, settings: Settings, jobs: Jobs, go_to: Callable[[str], None]) -> None:
        super().__init__(settings, jobs, go_to)
        self.transport = Transport(self.play_or_pause, self.step, self.reset)
        self._question, self._note = Lines((0, 8), flex="100%"), Lines((0, 8), flex="100%")
        self._numbers = Lines((2, 6), flex="1 1 210px", width="auto")
        self._verdict = Lines((0, 6))
        self._judged = area("verdict", self._verdict)
        self._replaying = Form(margin=(0, 8), styles={"flex": "100%"})
        run = area(
            "run", self._replaying, self._question, self.transport, self._numbers, self._note
        )
        run.styles = run.styles | IN_LINES
        self.lay_out(run, self._judged)
        self._views: dict[type[View], View] = {}
        self.showing = self._view_for_problem()
        self.place(self.showing.left, self.showing.right)
        self._has_words_on_score = True

    @property
    def has_verdict(self) -> bool:
        return self.showing.stage is not None or (
            self._has_words_on_score and self.wants("verdict")
        )

    @property
    def figures(self) -> list[Figure]:
        return list(self.showing.figures)

    @property
    def shown_loss(self) -> Loss | None:
        return self.showing.loss

    def _view_for_problem(self) -> View:
        problem = self.settings.watched.problem
        fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
        algorithm = fitting.get(problem.method.algorithm)  # an opened file may name any
        view = VIEWS[algorithm.family] if algorithm else ReplicasView
        if view is ReplicasView and largest_field(problem):
            view = FieldView
        if view not in self._views:
            self._views[view] = view(self.settings, self.jobs)
        return self._views[view]

    def play_or_pause(self) -> None:
        playback = self.showing.playback
        if playback is not None and playback.at_end:
            self.transport.playing = True
            if self.settings.candidate is None:
                self.settings.seed = str(self.settings.seed_value + 1)
            else:
                self.reset()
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
            self.place(view.left, view.right)
        problem = self.settings.watched.problem
        self._question.write(line("question", problem.kind.question(problem)))
        self._tell_of_replay()
        view.restart()

    def _tell_of_replay(self) -> None:
        if (candidate := self.settings.candidate) is None:
            self._replaying.show([])
            return
        said = f"Replaying run {self.settings.replayed} of “{candidate.label}”."
        parts = [
            Note(f"{said} Your settings are unchanged.", key="replay"),
            Button("Back to the study", self._back_to_study),
            Button("Watch my own run", self.settings.replay, look="quiet"),
        ]
        self._replaying.show([Group(parts=parts, look="bar replay")])

    def _back_to_study(self) -> None:
        self.settings.replay()
        self.go_to("Compare")

    def draw(self, seconds: float) -> bool:
        view, transport = self.showing, self.transport
        if view.axis is not None:
            view.axis.label_the_lowest(self.shown)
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
        view, stage = self.showing, self.showing.stage
        at_end = view.playback is not None and view.playback.at_end
        progress = None if stage is None else (stage.text, stage.share)
        if not self.changed(
            "words", (words, at_end, self.transport.playing, progress, view.choice)
        ):
            return False
        self.transport.display(at_end)
        if stage is not None:
            words = Words("Choosing a score…", "The run starts once the pilot runs have ended.")
            self._verdict.write(line("verdict", f"{stage.text}…"), progress_bar(stage.share))
        else:
            self._verdict.write(verdict_lines(words.verdict), line("note", view.choice))
        self._offer_to_cancel(stage is not None)
        self._has_words_on_score = bool(words.verdict.sentence or view.choice)
        self._numbers.write(line("headline", words.headline), line("detail", words.detail))
        self._note.write(line("note", words.note, words.tone))
        return True

    def _offer_to_cancel(self, wanted: bool) -> None:
        """The run then goes on with the first score."""
        if wanted != (len(self._judged) > 1):
            cancel = [button("Cancel", lambda: self.jobs.stop("run"))] if wanted else []
            self._judged.objects = [self._judged[0], *cancel]

    @property
    def subject(self) -> Problem:
        return self.showing.problem

    def script(self) -> list[str]:
        return self.showing.script()
