"""One visitor's page: the sidebar, the tabs, and the keys."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import panel as pn
import panel_material_ui as pmui
from param.parameterized import Event, edit_constant

import raresim_core as rs
from raresim_core.problem.loading import load_preset

from .controls.fields import button
from .controls.share import Share
from .controls.sidebar import Sidebar
from .session import links, spares
from .session.frames import Frames
from .session.jobs import Jobs
from .session.scripts import script
from .session.settings import Settings
from .style import theme
from .tabs.base import Tab
from .tabs.compare.tab import Compare
from .tabs.judge import Judge
from .tabs.lessons.bar import Lessons
from .tabs.watch.tab import Watch

FIRST_EXAMPLE = "maier-stein"
TABS: dict[str, type[Tab]] = {"Watch": Watch, "Judge": Judge, "Compare": Compare}
LESSONS = "Lessons"
PRESENTING_ZOOM = 1.4
SHRINKS = {"min-height": "0"}


class Page(pmui.Page):
    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        with edit_constant(self):
            self.param.busy.readonly = False
            # This unlinks it from the server's state, whose every flicker would be sent.
            self.busy = False


class Dashboard:
    """Tabs are built when they are first shown. A lesson's bar stands above its step's tab."""

    def __init__(self, problem: rs.Problem) -> None:
        self.settings, self.jobs = Settings(problem), Jobs()
        self.sidebar, self.zoom = Sidebar(self.settings), 1.0
        self.tabs: dict[str, Tab] = {}
        self.lessons: Lessons | None = None
        self._share: Share | None = None
        self._addressed: object = None
        document = pn.state.curdoc
        assert document is not None
        document.theme = theme.bokeh_theme()
        self._frames = Frames(document, self.jobs, self._draw, self._outdate, self._key)
        self._choice = pmui.RadioButtonGroup(
            options=[*TABS, LESSONS], value="Watch", **theme.IN_HEADER
        )
        # A Material widget that is moved loses its style, so each part has a place from the start.
        self._places = {
            name: pn.Column(sizing_mode="stretch_both", styles=SHRINKS, visible=False)
            for name in TABS
        }
        self._above = pn.Column(sizing_mode="stretch_width", styles={"flex": "none"})
        self._dialog = pn.Column(height=0)
        self._main = pn.Column(
            self._above,
            *self._places.values(),
            self._dialog,
            sizing_mode="stretch_both",
            styles=SHRINKS,
        )
        self._present = button(
            "Present", self.present, **theme.IN_HEADER | {"css_classes": ["wide"]}
        )
        self.page = Page(
            title="raresim",
            header=[
                self._choice,
                button("Share", self._open_share, **theme.IN_HEADER),
                self._present,
                self._frames,
            ],
            sidebar=[self.sidebar],
            main=[self._main],
            sidebar_width=330,
            theme_config=theme.MATERIAL,
            busy_indicator=None,
            logo=theme.ASSETS / "logo.svg",
            favicon=theme.ASSETS / "logo.svg",
            meta_viewport="width=device-width, initial-scale=1",
            sx=theme.PAGE,
        )
        self._choice.param.watch(self._chosen, "value")
        self.tab: Tab
        # The arguments and headers, for a page that was built before its visitor came.
        self.request: tuple[Mapping[str, list[bytes]], Mapping[str, str]] | None = None
        spares.pages[id(document)] = self

    def welcome(self, arguments: Mapping[str, list[bytes]], headers: Mapping[str, str]) -> None:
        """Take on what a visitor's request asks for."""
        fields = {
            name: given[0].decode(errors="replace") for name, given in arguments.items() if given
        }
        self.page.sidebar_open = "Mobi" not in str(headers.get("User-Agent", ""))
        tab = "Watch"
        try:
            if fields:
                link = links.read_link(fields, self.settings.problem)
                self.settings.load(link.problem, link.seed, link.run)
                if link.typed:
                    self.settings.retype(link.typed)
                tab = link.tab if link.tab in self._choice.options else tab
        except rs.ProblemError as error:
            self.sidebar.examples.say(f"The link was not opened. {error}", "error")
        self.show(tab if tab in TABS else "Watch")
        self.choose(tab)
        self._restyle()

    def show(self, name: str) -> Tab:
        if name not in self.tabs:
            self.tabs[name] = TABS[name](self.settings, self.jobs, self.choose)
            self._places[name].append(self.tabs[name].view)
        for other, tab in self.tabs.items():
            if self._places[other].visible and other != name:
                tab.leave()
            self._places[other].visible = other == name
        self.tab = self.tabs[name]
        return self.tab

    def choose(self, name: str) -> None:
        self._choice.value = name

    def _chosen(self, event: Event) -> None:
        with pn.io.hold():
            if event.new == LESSONS and self.lessons is None:
                self.lessons = Lessons(self.settings, self.show, self.choose)
                self._above.append(self.lessons.view)
            if self.lessons is not None:
                self.lessons.view.visible = event.new == LESSONS
            if event.new != LESSONS:
                self.show(event.new)

    def present(self) -> None:
        presenting = self.zoom == 1
        self.zoom = PRESENTING_ZOOM if presenting else 1.0
        self._main.styles = self._main.styles | {"--zoom": str(self.zoom)}
        self.page.sidebar_open = not presenting
        self._present.label = "Stop presenting" if presenting else "Present"

    def _key(self, key: str) -> None:
        watch = self.tab if isinstance(self.tab, Watch) else None
        if key == "p":
            self.present()
        elif key.startswith("Arrow") and self.lessons is not None and self.lessons.view.visible:
            self.lessons.turn(1 if key == "ArrowRight" else -1)
        elif watch is not None and key in (" ", "s", "r"):
            {" ": watch.play_or_pause, "s": watch.step, "r": watch.reset}[key]()

    def _link(self) -> links.Link:
        settings = self.settings
        typed = settings.typed() if settings.error else None
        return links.Link(
            settings.problem, settings.seed_value, settings.replayed, self._choice.value, typed
        )

    def _open_share(self) -> None:
        if self._share is None:
            self._share = Share(self.settings)
            self._dialog.append(self._share.view)
        self._share.open(
            links.query(self._link()), script(self.settings.problem, self.tab.script())
        )

    def _outdate(self) -> None:
        for tab in self.tabs.values():
            tab.revision = None

    def _restyle(self) -> None:
        for figure in self.tab.figures:
            if (figure.dark, figure.zoom) != (self.page.dark_theme, self.zoom):
                figure.restyle(self.page.dark_theme, self.zoom)

    def _draw(self, seconds: float) -> bool:
        if self.request is not None:
            request, self.request = self.request, None
            self.welcome(*request)
        self.sidebar.tick()
        state = (self.settings.revision, self.settings.error, self._choice.value)
        if state != self._addressed:
            self._addressed = state
            self._frames.address.tags = [links.query(self._link()) or ""]
        changed = self.tab.frame(seconds)
        self._restyle()
        if self.lessons is not None:
            self.lessons.grade(self.tab)
        return changed


@cache
def _first_problem(*arguments: str) -> rs.Problem:
    """`raresim serve PROBLEM` passes the problem's text as the one argument."""
    return rs.loads(arguments[0]) if arguments else load_preset(FIRST_EXAMPLE)


def open_page(arguments: Sequence[str]) -> Page:
    # It also keeps out the scripts of every extension that is merely imported.
    pn.extension(js_files={name: theme.script_address(name) for name in ("canvas", "page")})
    dashboard = Dashboard(_first_problem(*arguments))
    dashboard.welcome(pn.state.session_args, pn.state.headers or {})
    return dashboard.page
