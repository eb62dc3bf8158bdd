"""Open and save problem files."""

import json
import re
from contextlib import suppress

import raresim_core as rs
from raresim_core.problem.files import is_xml

from ..session.sbml import from_sbml
from ..session.settings import Settings
from .parts import File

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
