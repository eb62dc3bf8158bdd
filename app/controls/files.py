"""Open and save files."""

import re
from collections.abc import Callable
from typing import Any

from ..session.settings import Settings
from .fields import Opener
from .parts import File


def open_button(label: str, on_open: Callable[[bytes], None], **options: Any) -> Opener:
    return Opener(label=label, act=on_open, **options)


def problem_file(settings: Settings) -> File:
    """What is typed is saved even while it has a fault, so that nothing is lost."""
    stem = re.sub(r"\W+", "-", settings.shown_name.lower()).strip("-")[:60] or "problem"
    return File(f"{stem}.toml", settings.to_toml().encode(errors="replace"))
