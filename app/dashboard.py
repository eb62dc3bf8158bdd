"""One visitor's page: the header, the sidebar, the tabs, and the way back through every change."""

import json
from collections.abc import Mapping, Sequence
from functools import cache, partial

import panel as pn

import raresim_core as rs

from .controls.form import Form
from .controls.parts import Button, Dialog, Group, Part
from .controls.share import share_parts
from .controls.sidebar import Sidebar
from .figures.exports import csv_file
from .session import links
from .session.examples import example
from .session.frames import Frames
from .session.jobs import Jobs
from .session.links import History, Moment
from .session.scripts import script
from .session.settings import Settings
from .style.page import Page
from .tabs.base import Changes, Tab
from .tabs.compare.tab import Compare
from .tabs.judge import Judge
from .tabs.lessons.bar import Lessons
from .tabs.watch.tab import Watch

FIRST_EXAMPLE = "maier-stein"
TABS: dict[str, type[Tab]] = {"Watch": Watch, "Judge": Judge, "Compare": Compare}
LESSONS = "Lessons"
TURNS = {"ArrowLeft": -1, "ArrowRight": 1, "PageUp": -1, "PageDown": 1}
UNKEPT = "This browser cannot keep so large a problem, so a reload would lose it. Save it."
PRESENTING_ZOOM = 1.4
SHRINKS = {"min-height": "0"}


class Dashboard:
    """Tabs are built when they are first shown. A lesson's bar stands above its step's tab."""

    def __init__(self, problem: rs.Problem, asked: Mapping[str, str]) -> None:
        self.settings, self.jobs = Settings(problem), Jobs()
        self.sidebar = Sidebar(self.settings, self._note)
        self.tabs: dict[str, Tab] = {}
        self.lessons: Lessons | None = None
        self.dark, self.zoom = asked.get("theme") == "dark", 1.0
        self._first, self._shown, self._changed = problem, "", Changes()
        self._own: Moment | None = None  # it is there during a lesson
        self._address = ""  # as the browser knows it, without the query
        self._sharing: list[Part] = []
        document = pn.state.curdoc
        assert document is not None
        self._frames = Frames(document, self.jobs, self._draw, self._outdate, self._hear)
        self._header = Form(after=self._note, sizing_mode="stretch_width")
        self._main = pn.Column(self._frames, sizing_mode="stretch_both", styles=SHRINKS)
        self._open({} if "kept" in asked else asked)  # the browser will say what it has kept
        self._note()
        self.page = Page(header=self._header, sidebar=self.sidebar.view, main=self._main)

    @property
    def tab(self) -> Tab:
        return self.tabs[self._shown]

    def show(self, name: str) -> Tab:
        if name not in self.tabs:
            self.tabs[name] = TABS[name](self.settings, self.jobs, self.choose)
            self._main.append(self.tabs[name].view)
        if self._shown not in ("", name):
            self.tab.leave()
            self.tab.view.visible = False
        self._shown = name
        self.tab.view.visible = True
        return self.tab

    def choose(self, name: str) -> None:
        with pn.io.hold():
            if name != LESSONS:
                self.show(name)
            elif self._own is None:
                self._begin_lesson(self._moment(), self._lesson_bar().place)
            else:
                self.leave_lesson()

    def _lesson_bar(self) -> Lessons:
        if self.lessons is None:
            self.lessons = Lessons(self.settings, self.show, self.leave_lesson)
            self._main.insert(0, self.lessons.view)
        return self.lessons

    def _begin_lesson(self, own: Moment, place: tuple[int, int]) -> None:
        self._own, bar = own, self._lesson_bar()
        bar.view.visible = True
        bar.open(*place)

    def _end_lesson(self) -> None:
        if self.lessons is not None and self._own is not None:
            self._own, self.lessons.view.visible = None, False
            self.lessons.close()

    def leave_lesson(self, *_: object) -> None:
        if self._own is not None:
            self._restore(self._own)

    def _moment(self) -> Moment:
        state, tab = self.settings.state(), self._shown or "Watch"
        if self.lessons is None or self._own is None:
            return Moment(state, tab)
        lesson = self.lessons.lesson
        return Moment(state, tab, self.lessons.place, self._own, lesson.id, lesson.file)

    def _restore(self, moment: Moment) -> None:
        with pn.io.hold():
            if moment.lesson is None or moment.own is None:
                self._end_lesson()
            elif moment.lesson != self._moment().lesson:
                self._begin_lesson(moment.own, moment.lesson)
            self.settings.restore(moment.state)
            self.show(moment.tab)

    def _take(self, link: links.Link) -> Moment:
        self.settings.load(link.problem, link.seed, link.run)
        if link.typed:
            self.settings.retype(link.typed)
        self.settings.study = dict(link.study or {})
        if link.candidate:
            self.settings.replay(link.run, link.candidate)
        return self._moment()._replace(tab=link.tab if link.tab in TABS else "Watch")

    def _open(self, fields: Mapping[str, str], longest: int = links.MAX_LENGTH) -> None:
        """Take on what a link asks for, and begin a new history."""
        self._end_lesson()
        before = None
        try:
            link = links.read_link(fields, self._first, longest)
        except rs.ProblemError as error:
            self.sidebar.refuse(f"The link was not opened. {error}")
            self.show(self._shown or "Watch")
        else:
            if link.lesson is None and link.tab != LESSONS:
                self.show(self._take(link).tab if fields or self._shown else "Watch")
            else:
                before = self._open_lesson(link, link.lesson is not None and "problem" in fields)
        self.history = History(before or self._moment())

    def _open_lesson(self, link: links.Link, holds_step: bool) -> Moment | None:
        """Without the lesson, its problem is opened, and Undo leads to the moment returned."""
        own = self._take(link.own or (links.Link(self._first) if holds_step else link))
        try:
            place = self._lesson_bar().place_of(link)
        except rs.ProblemError as error:
            self.show(self._take(link).tab)
            self.sidebar.refuse(f"The link's problem is open, but not its lesson. {error}")
            return own if link.own else None
        self._begin_lesson(own, place)
        if holds_step:
            self.show(self._take(link).tab)
        return None

    def _travel(self, index: int) -> None:
        if self.history.has(index) and index != self.history.at:
            self._restore(self.history.go(index))
            self.history.note(self._moment(), continues=True)

    def _step(self, steps: int) -> None:
        self._note()
        self._travel(self.history.at + steps)

    def present(self) -> None:
        self.zoom = PRESENTING_ZOOM if self.zoom == 1 else 1.0

    def _hear(self, word: str, value: str) -> None:
        """A key, or one of the words of `assets/page.js` and `assets/history.js`."""
        if word == "address":
            self._address = value
        elif word == "theme":
            self.dark = value == "dark"
        elif word in ("undo", "redo"):
            self._step(1 if word == "redo" else -1)
        elif word == "travel":
            self._travel(int(value))
        elif word == "open":  # what the browser kept, or an entry of its history before a reload
            self._open(links.fields_of(value), links.MAX_KEPT)
        elif word == "unkept":
            self.sidebar.refuse(UNKEPT)
        elif word == "csv":
            for figure in self.tab.figures:
                if figure.canvas.id == value:
                    self._header.hand_over(csv_file(figure))
        elif word == "p":
            self.present()
        elif word in TURNS and self.lessons is not None and self._own is not None:
            self.lessons.turn(TURNS[word])
        elif word == " ":
            self.tab.play_or_pause()
        elif isinstance(self.tab, Watch) and word in ("s", "r"):
            (self.tab.step if word == "s" else self.tab.reset)()
        self._note()

    def _share(self, link: links.Link | None) -> None:
        self._sharing = []
        if link is not None:
            code = script(self.tab.subject, self.tab.script())
            self._sharing = share_parts(self.settings, self._address, link, code, self._share)

    def _note(self, continues: bool = False) -> None:
        """Put any change in the history, the address and the header."""
        settings, history = self.settings, self.history
        edits = settings.revision, settings.error, settings.study, self._shown, self._own is None
        if not self._changed("page", (edits, history, history.at, self.zoom, self._sharing)):
            return
        history.note(self._moment(), continues)
        query, kept = links.address(history.now.link())
        status = {
            "query": query,
            "kept": kept,
            "in_lesson": self._own is not None,
            "history": history.name,
            "at": history.at,
            "additions": history.additions,
            "zoom": self.zoom,
        }
        self._frames.status.tags = [json.dumps(status)]
        self._header.show(self._header_parts())

    def _header_parts(self) -> list[Part]:
        history = self.history
        tabs = [Button(name, partial(self.choose, name), name == self._shown) for name in TABS]
        tabs.append(Button(LESSONS, partial(self.choose, LESSONS), self._own is not None))
        steps = [
            Button(
                label,
                partial(self._step, way),
                icon=label.lower(),
                help=f"{label} ({keys})",
                look="icon" if history.has(history.at + way) else "icon idle",
            )
            for label, way, keys in (("Undo", -1, "Ctrl+Z"), ("Redo", 1, "Ctrl+Shift+Z"))
        ]
        present = "Present" if self.zoom == 1 else "Stop presenting"
        row: list[Part] = [
            Group(key="tabs", parts=tabs, look="bar tabs"),
            *steps,
            Button("Share", lambda: self._share(self.history.now.link())),
            Button(present, self.present, key="present", look="roomy"),
        ]
        dialogs = [Dialog("Share", self._sharing, partial(self._share, None))]
        return [Group(parts=row, look="bar header"), *(dialogs if self._sharing else ())]

    def _outdate(self) -> None:
        for tab in self.tabs.values():
            tab.revision = None

    def _restyle(self) -> bool:
        stale = [one for one in self.tab.figures if (one.dark, one.zoom) != (self.dark, self.zoom)]
        for figure in stale:
            figure.restyle(self.dark, self.zoom)
        return bool(stale)

    def _draw(self, seconds: float) -> bool:
        changed = self._restyle() | self.tab.frame(seconds)
        if self.lessons is not None and self._own is not None:
            self.lessons.follow(self.tab)
        self._note()
        return changed


@cache
def first_problem(*arguments: str) -> rs.Problem:
    """The problem that the page opens on.

    `raresim serve PROBLEM` passes the problem's text as the one argument.
    """
    return rs.loads(arguments[0]) if arguments else example(FIRST_EXAMPLE)


def open_page(problem: rs.Problem) -> pn.Template:
    """Make the page for the visitor whose request is being served."""
    arguments: Mapping[str, Sequence[bytes]] = pn.state.session_args
    asked = {name: given[0].decode(errors="replace") for name, given in arguments.items() if given}
    return Dashboard(problem, asked).page
