"""The link, its QR code, and the script that repeats what is on the screen."""

from functools import partial
from urllib.parse import urlsplit

import segno

from ..session.limits import ROOM_HOST
from ..session.links import TOO_LARGE
from ..session.settings import Settings
from .files import problem_file
from .parts import Button, Copyable, Markup, Note, Part

QR_LENGTH = 1500  # a denser code cannot be read from across a room
LOCAL = ("localhost", "127.0.0.1")


def _link_parts(address: str) -> list[Part]:
    host = urlsplit(address).hostname
    if ROOM_HOST and host in LOCAL:
        address, host = address.replace(str(host), ROOM_HOST, 1), ROOM_HOST
    found: list[Part] = [Note("The link is too long for a QR code.")]
    if len(address) <= QR_LENGTH:
        picture = segno.make(address, error="L").svg_data_uri(light="#fff")
        found = [Markup(html=f'<img class="qr" alt="QR code of the link" src="{picture}">')]
    found.append(Copyable("Copy link", address))
    if host in LOCAL:
        found.append(
            Note("It works on this machine only. For a class, start with raresim serve --room.")
        )
    return found


def share_parts(settings: Settings, page: str, query: str | None, script: str) -> list[Part]:
    """`page` is the address without its query."""
    return [
        *([Note(TOO_LARGE)] if query is None else _link_parts(page + query)),
        Copyable("Copy as Python", script),
        Button("Save the file", partial(problem_file, settings)),
    ]
