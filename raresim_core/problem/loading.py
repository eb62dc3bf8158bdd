"""Problem files and presets."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import ProblemError, quoted, suggestion
from .events import EVENTS
from .files.disk import read_bytes
from .files.encodings import decoded
from .problem import Problem, names_a_file, with_changes
from .settings import changed, normalized

MAX_BYTES = 1_000_000
MAX_FILE_BYTES = 16_000_000  # with a table
PRESETS = Path(__file__).with_name("presets")


def presets() -> list[str]:
    """The names of the built-in examples."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def preset_titles() -> dict[str, str]:
    """Grouped by the kind of event."""
    found = {name: tomllib.loads(preset_text(name)) for name in presets()}
    order = sorted(found, key=lambda name: EVENTS.names.index(found[name]["event"]["kind"]))
    return {name: found[name]["name"] for name in order}


def preset_text(name: str) -> str:
    if name not in presets():
        hint = suggestion(name, presets())
        message = (
            f"{quoted(name)} is neither a file nor a preset.{hint} Presets: {', '.join(presets())}."
        )
        raise ProblemError("", message)
    return (PRESETS / f"{name}.toml").read_text(encoding="utf-8")


def load_preset(name: str) -> Problem:
    """The preset, even if a file of that name lies in the working folder."""
    return loads(preset_text(name))


def load(
    source: str | os.PathLike[str], changes: Mapping[str, Any] | None = None, /, **settings: Any
) -> Problem:
    """The problem in a file, or the preset of that name, with changes as for `Problem.replace`.

    A score table that the file names is looked for beside it, and one that a change names in the
    working folder.
    """
    path = Path(source)
    is_preset = not os.path.exists(path) or (path.is_dir() and str(source) in presets())  # noqa: PTH110 (never raises)
    given = parse_toml(
        preset_text(str(source).lower()) if is_preset else read_bytes(path, MAX_FILE_BYTES)
    )
    given = _find_table(normalized(given), path.parent)
    changes = {**(changes or {}), **settings}
    return with_changes(Problem(_find_table(changed(given, changes), Path())), changes)


def _find_table(tables: dict[str, Any], folder: Path) -> dict[str, Any]:
    if names_a_file(score := tables["method"].get("score")):
        tables["method"]["score"] = folder / score.strip()
    return tables


def loads(
    content: str | bytes, changes: Mapping[str, Any] | None = None, /, **settings: Any
) -> Problem:
    """The problem in a file's content. Changes come before the checks, so they can mend it."""
    changes = {**(changes or {}), **settings}
    return with_changes(Problem(changed(parse_toml(content), changes)), changes)


def parse_toml(content: str | bytes) -> dict[str, Any]:
    text = decoded(content) if len(content) <= MAX_FILE_BYTES else None
    if text is None or len(text) - len("".join(text.split("'''")[1:-1][:1])) > MAX_BYTES:
        limits = f"{MAX_BYTES:,} bytes, or {MAX_FILE_BYTES:,} with a table"
        raise ProblemError("", f"The file is over {limits}. Check that it is a problem file.")
    if not text.strip():
        raise ProblemError(
            "", "The file is empty. Start from a preset: raresim presets maier-stein"
        )
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:  # as copied from a web page
        return tomllib.loads(text := re.sub(r"(?m)^```\w*$", "", text.replace("\xa0", " ")))
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+), column (\d+)", str(error))
        line, column = (
            (text.split("\n")[int(place[1]) - 1], int(place[2]) - 1) if place else ("", None)
        )
        reason = (
            "it is nested too deeply" if isinstance(error, RecursionError) else str(error)[:200]
        )
        remedy = (
            'Write key = value, with formulas in straight quotes ("x^2") and decimals with a point.'
        )
        raise ProblemError(
            "", f"The file is not valid TOML: {reason}. {remedy}", line, column
        ) from None
