"""The link, its QR code, and the script that repeats what is on the screen."""

from html import escape
from typing import Any

import panel as pn
import panel_material_ui as pmui
import segno

from ..session.limits import ROOM_HOST
from ..session.links import TOO_LARGE
from .files import save_button

QR_LENGTH = 1500  # a denser code cannot be read from across a room
QR_STYLE = "width: min(100%, 46vh); display: block; margin: auto"


def _copyable(label: str, text: str, rows: int) -> str:
    return (
        f'<div><textarea readonly aria-label="{label}" rows="{rows}" style="width: 100%; box-sizing: border-box; '
        f'font: 12px monospace; background: none; color: inherit">{escape(text)}</textarea>'
        f'<button onclick="raresim.copy(this)" style="padding: 5px 12px; cursor: pointer">{label}</button>'
        '<span role="status"></span></div>'
    )


def _page_address() -> str:
    location = pn.state.location
    host = location.hostname
    host = ROOM_HOST if ROOM_HOST and host in ("localhost", "127.0.0.1") else host
    return (
        f"{location.protocol}//{host}{':' * bool(location.port)}{location.port}{location.pathname}"
    )


class Share:
    def __init__(self, settings: Any) -> None:
        self._link, self._script = (
            pn.pane.HTML(sizing_mode="stretch_width", disable_math=True) for _ in range(2)
        )
        self._save = save_button(settings, "Save the file")
        self.view = pmui.Dialog(
            pn.Column(self._link, self._save, self._script, sizing_mode="stretch_width"),
            title="Share", show_close_button=True, close_on_click=True, width_option="sm", margin=0,
        )  # fmt: skip

    def open(self, query: str | None, script: str) -> None:
        if query is None:
            self._link.object = f"<p>{TOO_LARGE}</p>"
        else:
            address, code = _page_address() + query, "<p>The link is too long for a QR code.</p>"
            if len(address) <= QR_LENGTH:
                picture = segno.make(address, error="L").svg_data_uri(light="#fff")
                code = f'<img alt="QR code of the link" src="{picture}" style="{QR_STYLE}">'
            alone = "<p>It works on this machine only. For a class, start with raresim serve --room.</p>"
            self._link.object = (
                code + _copyable("Copy link", address, 2) + alone * ("//localhost" in address)
            )
        self._script.object = _copyable("Copy as Python", script, 4)
        self.view.open = True
