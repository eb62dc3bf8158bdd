"""Problem files and presets."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .errors import ProblemError, quoted, suggestion
from .problem import Problem
from .tables import changed

MAX_BYTES = 1_000_000
PRESETS = Path(__file__).with_name("presets")

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def presets() -> list[str]:
    """The names of the built-in examples."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def preset_titles() -> dict[str, str]:
    return {name: tomllib.loads(preset_text(name))["name"] for name in presets()}


def preset_text(name: str) -> str:
    if name not in presets():
        hint = suggestion(name, presets())
        message = f"{quoted(name)} is neither a file nor a preset.{hint} Presets: {', '.join(presets())}."
        raise ProblemError("", message)
    return (PRESETS / f"{name}.toml").read_text(encoding="utf-8")


def load_preset(name: str) -> Problem:
    """The preset, even if a file of that name lies in the working folder."""
    return loads(preset_text(name))


def load(source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, /, **settings: Any) -> Problem:
    """The problem in a file, or the preset of that name, with changes as for `Problem.replace`."""
    path = Path(source)
    try:
        if not path.exists() or (path.is_dir() and str(source) in presets()):
            return loads(preset_text(str(source).lower()), changes, **settings)
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ProblemError("", f"Cannot read {quoted(str(path))}: {error.strerror}. Check the path.") from None
    return loads(content, changes, **settings)


def loads(content: str | bytes, changes: Mapping[str, Any] | None = None, /, **settings: Any) -> Problem:
    """The problem in a file's content. Changes come before the checks, so they can mend it."""
    return Problem(changed(parse_toml(content), {**(changes or {}), **settings}))


def parse_toml(content: str | bytes) -> dict[str, Any]:
    if len(content) > MAX_BYTES:
        raise ProblemError("", f"The file is over {MAX_BYTES:,} bytes. Check that it is a problem file.")
    text = content if isinstance(content, str) else _decoded(content)
    text = re.sub(r"\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")
    if not text.strip():
        raise ProblemError("", "The file is empty. Start from a preset: raresim presets maier-stein")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+), column (\d+)", str(error))
        line, column = (text.split("\n")[int(place[1]) - 1], int(place[2]) - 1) if place else ("", None)
        reason = "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        remedy = 'Write key = value, with formulas in straight quotes ("x^2") and decimals with a point.'
        raise ProblemError("", f"The file is not valid TOML: {reason}. {remedy}", line, column) from None


def _decoded(content: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise ProblemError("", "The file is not text in a known encoding. Save it as UTF-8.")
