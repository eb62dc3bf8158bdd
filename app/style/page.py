"""The HTML around the header's controls, the sidebar and the tabs."""

from functools import cache
from urllib.parse import quote

import panel as pn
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


def page(**roots: Viewable) -> pn.Template:
    template = pn.Template(asset("page.html"), items=roots)
    for name, value in _variables().items():
        template.add_variable(name, value)
    return template
