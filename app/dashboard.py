"""One visitor's page."""

from typing import Any

import panel as pn
import panel_material_ui as pmui
from param.parameterized import edit_constant

import raresim_core as rs
from raresim_core.problem.files import load_preset

from . import theme
from .controls.sidebar import Sidebar
from .frames import Frames
from .jobs import Jobs
from .pages.watch import Watch
from .state import Settings

FIRST_EXAMPLE = "maier-stein"


class Page(pmui.Page):
    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        with edit_constant(self):
            self.param.busy.readonly = False
            self.busy = False  # unlinks it from the server's state, whose every flicker would be sent


class Dashboard:
    def __init__(self, problem: rs.Problem) -> None:
        self.settings, self.jobs = Settings(problem), Jobs()
        self.sidebar, self.watch = Sidebar(self.settings), Watch(self.settings, self.jobs)
        document = pn.state.curdoc
        assert document is not None
        document.theme = theme.bokeh_theme()
        frames = Frames(document, self.jobs, self._draw, self.watch.restart)
        self.page = Page(
            title="raresim",
            header=[frames],
            sidebar=[self.sidebar],
            main=[self.watch.__panel__()],
            sidebar_width=330,
            theme_config=theme.MATERIAL,
            busy_indicator=None,
            logo=theme.ASSETS / "logo.svg",
            favicon=theme.ASSETS / "logo.svg",
            meta_viewport="width=device-width, initial-scale=1",
            sx=theme.PAGE,
        )
        self._restyle()
        self.page.param.watch(self._restyle, "dark_theme")
        self.watch.restart()

    def _restyle(self, *_: Any) -> None:
        for plot in self.watch.plots:
            plot.restyle(self.page.dark_theme)

    def _draw(self, seconds: float) -> bool:
        self.sidebar.tick()
        return self.watch.draw(seconds)


def open_page(arguments: list[str]) -> Page:
    """`raresim serve PROBLEM` passes the problem's text as the one argument."""
    pn.extension(js_files={"canvas": theme.script_address("canvas")})  # and no extension that is merely imported
    return Dashboard(rs.loads(arguments[0]) if arguments else load_preset(FIRST_EXAMPLE)).page
