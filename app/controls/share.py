"""The link, its QR code, and the script that repeats what is on the screen."""

from html import escape

import panel as pn
import panel_material_ui as pmui
import segno

from ..session.limits import ROOM_HOST
from ..session.links import TOO_LARGE
from ..session.settings import Settings
from .files import save_button

QR_LENGTH = 1500  # a denser code cannot be read from across a room
QR_STYLE = "width: min(100%, 46vh); display: block; margin: auto"


def _copyable(label: str, text: str, rows: int) -> str:
    box = (
        "width: 100%; box-sizing: border-box; "
        "font: 12px monospace; background: none; color: inherit"
    )
    button = "padding: 5px 12px; cursor: pointer"
    return (
        f'<div><textarea readonly aria-label="{label}" rows="{rows}" style="{box}">'
        f"{escape(text)}</textarea>"
        f'<button onclick="raresim.copy(this)" style="{button}">{label}</button>'
        '<span role="status"></span></div>'
    )


def _page_address() -> str:
    location = pn.state.location
    host = location.hostname
    if ROOM_HOST and host in ("localhost", "127.0.0.1"):
        host = ROOM_HOST
    port = f":{location.port}" if location.port else ""
    return f"{location.protocol}//{host}{port}{location.pathname}"


def _link_html(address: str) -> str:
    if len(address) <= QR_LENGTH:
        picture = segno.make(address, error="L").svg_data_uri(light="#fff")
        html = f'<img alt="QR code of the link" src="{picture}" style="{QR_STYLE}">'
    else:
        html = "<p>The link is too long for a QR code.</p>"
    html += _copyable("Copy link", address, 2)
    if "//localhost" in address:
        html += (
            "<p>It works on this machine only. For a class, start with raresim serve --room.</p>"
        )
    return html


class Share:
    def __init__(self, settings: Settings) -> None:
        self._link = pn.pane.HTML(sizing_mode="stretch_width", disable_math=True)
        self._script = pn.pane.HTML(sizing_mode="stretch_width", disable_math=True)
        self._save = save_button(settings, "Save the file")
        self.view = pmui.Dialog(
            pn.Column(self._link, self._save, self._script, sizing_mode="stretch_width"),
            title="Share",
            show_close_button=True,
            close_on_click=True,
            width_option="sm",
            margin=0,
        )

    def open(self, query: str | None, script: str) -> None:
        if query is None:
            self._link.object = f"<p>{TOO_LARGE}</p>"
        else:
            self._link.object = _link_html(_page_address() + query)
        self._script.object = _copyable("Copy as Python", script, 4)
        self.view.open = True
