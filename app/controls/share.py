"""Open, save and share: problem files, the link with its QR code, and the script."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from urllib.parse import urlsplit

import segno

import raresim_core as rs
from raresim_core.problem.files import is_xml

from ..session import links
from ..session.limits import ROOM_HOST
from ..session.sbml import from_sbml
from ..session.settings import Settings
from .parts import Button, Copyable, File, Group, Markup, Note, Part

# Open and save problem files.

# A file that is saved with a fault in a field ends on this comment, and the edits as JSON.
UNFINISHED = (
    b"\n# Above are the last settings that worked. Open, in the page, brings back these edits:\n# "
)


def problem_file(settings: Settings) -> File:
    """A file that always opens, and loses nothing that was typed."""
    try:
        content = rs.Problem(settings.to_dict()).to_toml().encode(errors="replace")
    except rs.ProblemError:  # and not only past the page's limits, which a file may be
        edits = {name: text for name, text in settings.unsaved().items() if name != "seed"}
        content = settings.problem.to_toml().encode(errors="replace")
        content += UNFINISHED + json.dumps(edits).encode() + b"\n"
    stem = re.sub(r"\W+", "-", settings.shown_name.lower()).strip("-")[:60] or "problem"
    return File(f"{stem}.toml", content)


def open_file(settings: Settings, content: bytes) -> None:
    """A problem file, or SBML."""
    if is_xml(content):
        settings.load(from_sbml(content))
        return
    settings.load(rs.loads(content))
    edits = content.replace(b"\r\n", b"\n").partition(UNFINISHED)[2].partition(b"\n")[0]
    with suppress(ValueError, TypeError, RecursionError):  # then it is only a comment
        settings.retype(dict(json.loads(edits)))


# The link, its QR code, and the script that repeats what is on the screen.

QR_LENGTH = 1500  # a denser code cannot be read from across a room
LOGIN_LENGTH = 3000  # a login keeps the address in a cookie, which holds little more
TOO_LARGE = (
    f"This problem is too large for a link, which holds {links.MAX_LENGTH:,} characters. "
    "Share its file instead."
)
# What a link may have had no room for.
LEFT_OUT = {
    "of": "the replay",
    "lesson_file": "the lesson that you opened",
    "study": "Compare's fields",
    "typed": "the edits that have not taken effect",
}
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
    if len(address) > LOGIN_LENGTH:
        warning = (
            f"This link has {len(address):,} characters. One of over {LOGIN_LENGTH:,} may be lost "
            "behind a login, so there share the file instead."
        )
        found.append(Note(warning, look="caution"))
    if host in LOCAL:
        found.append(
            Note("It works on this machine only. For a class, start with raresim serve --room.")
        )
    return found


def _contents(link: links.Link, query: str, leave_out_own: Callable[[], None]) -> list[Part]:
    """What the link holds that cannot be seen, and what can be seen that it does not hold."""
    held, found = links.fields_of(query), list[Part]()
    if "own" in held:
        said = Note("The link also holds your model from before the lesson. Leave gives it back.")
        offer = Button("Share only the lesson", leave_out_own)
        found.append(Group(key="own", parts=[said, offer], look="caution"))
    wanted = links.fields_of(links.whole_query(link) or "").keys() - held.keys()
    if lost := [words for name, words in LEFT_OUT.items() if name in wanted]:
        found.append(Note(f"The link has no room for {' or '.join(lost)}.", look="caution"))
    return found


def share_parts(
    settings: Settings,
    page: str,
    link: links.Link,
    script: str,
    share: Callable[[links.Link], None],
) -> list[Part]:
    """The Share dialog.

    `page` is the address without its query. `share` shows another link in this one's place.
    """
    found: list[Part] = [Note(TOO_LARGE)]
    if (query := links.query(link)) is not None:
        leave_out_own = partial(share, link._replace(own=None))
        found = [*_link_parts(page + query), *_contents(link, query, leave_out_own)]
    return [
        *found,
        Copyable("Copy as Python", script),
        Button("Save the file", partial(problem_file, settings)),
    ]
