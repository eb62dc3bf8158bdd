"""The HTML around the header's controls, the sidebar and the tabs."""

from functools import cache
from urllib.parse import quote

import jinja2
import panel as pn
from bokeh.document import Document
from panel.viewable import Viewable

from .theme import ASSETS, asset


@cache
def _variables() -> dict[str, str]:
    """`page.js` comes first, since the other scripts add to it."""
    names = sorted((path.name for path in ASSETS.glob("*.js")), key=lambda name: name != "page.js")
    return {
        "app_favicon": "data:image/svg+xml," + quote(asset("logo.svg")),
        "page_css": asset("page.css"),
        "controls_css": asset("controls.css"),
        "scripts": "".join(f"<script>{asset(name)}</script>" for name in names),
    }


@cache
def _html() -> jinja2.Template:
    return jinja2.Template(asset("page.html"))


class Page(pn.Template):
    def __init__(self, **roots: Viewable) -> None:
        super().__init__(_html(), items=roots)
        for name, value in _variables().items():
            self.add_variable(name, value)

    def __repr__(self) -> str:
        """Panel asks for it once for each root, and its own describes every component."""
        return "The page of raresim"

    def server_doc(
        self, doc: Document | None = None, title: str | None = None, location: bool = True
    ) -> Document:
        """Bokeh walks through the whole page for each new root, unless it is frozen."""
        document = doc or pn.state.curdoc
        with document.models.freeze():
            return super().server_doc(document, title, location)
