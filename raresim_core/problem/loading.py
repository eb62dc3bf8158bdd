"""Problem files and presets."""

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from .errors import ProblemError, file_name, quoted, suggestion
from .events import EVENTS
from .files.sbml import document
from .files.sbml.translation import changed_with_sbml
from .files.score_tables import names_a_file
from .files.text import decoded, read_bytes
from .keys import KEYS
from .problem import Problem, made_by
from .settings import Settings, changed, home_of, normalized

MAX_BYTES = 1_000_000
MAX_FILE_BYTES = 16_000_000  # with a table
PRESETS = Path(__file__).with_name("presets")


def presets() -> list[str]:
    """The built-in examples.

    Returns:
        Their names, which `load` takes.

    Examples:
        >>> "maier-stein" in rs.presets()
        True
    """
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def preset_titles() -> dict[str, str]:
    """The title of each preset, grouped by the kind of event."""
    found = {name: tomllib.loads(preset_text(name)) for name in presets()}
    kinds = {name: one["event"].get("kind", KEYS["kind"].default) for name, one in found.items()}
    order = sorted(found, key=lambda name: EVENTS.names.index(kinds[name]))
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
    """The problem in a file, or a preset.

    Args:
        source: A path, or else a preset's name. A score table or an SBML model that the file names
            is looked for beside it, and one that a change names in the working folder. The file
            may itself be SBML, if the changes give the event.
        changes: As for `Problem.replace`. They come before the checks, so they can mend the file.
        **settings: More changes.

    Returns:
        The problem.

    Raises:
        ProblemError: If there is no such file or preset, or it is not a sound problem.

    Examples:
        >>> rs.load("double-well", epsilon=0.02)
        <Problem 'Double well': ams in x>
    """
    path, changes = Path(source), dict(changes or {}) | settings
    exists = os.path.exists(path)  # noqa: PTH110 (unlike Path.exists, it never raises)
    if not exists or (path.is_dir() and str(source) in presets()):
        given = parse_toml(preset_text(str(source).lower()))
    else:
        given = _parse(read_bytes(path, MAX_FILE_BYTES), changes, path.name)
    given = _with_files_in(path.parent, normalized(given))
    if isinstance(model := changed(given, changes)["model"].get("sbml"), str):
        changes = {**changes, "model.sbml": Path(model.strip())}
    return made_by(given, changes, _with_files_in(Path(), changed_with_sbml(given, changes)))


def _with_files_in(folder: Path, settings: Settings) -> Settings:
    """The settings, with the files that they name read in.

    Only here does the name of a file become a path, so text from elsewhere opens nothing.
    """
    score = settings["method"].get("score")
    if names_a_file(score):
        settings["method"]["score"] = folder / score.strip()
    if isinstance(model := settings["model"].get("sbml"), str):
        settings["model"]["sbml"] = folder / model.strip()
    return settings


def _parse(content: str | bytes, changes: Mapping[str, Any], name: str = "model.xml") -> Settings:
    """A problem file; or an SBML file, which has only the model."""
    if not document.is_xml(content):
        return parse_toml(content)
    if not any(home_of(path, ())[0] == "event" for path in changes):
        message = (
            "This is XML. An SBML file has a model but no event, so name it in a problem file "
            f"beside it, with sbml = {file_name(name)} under [model] and the event under [event]. "
            "Or give the event as changes: --set kind=exit --set 'domain=X < 80' --set horizon=10"
        )
        raise ProblemError("", message)
    model = content.encode() if isinstance(content, str) else content
    return {"name": Path(name.removesuffix(".gz")).stem, "model": {"sbml": model}}


def loads(
    content: str | bytes, changes: Mapping[str, Any] | None = None, /, **settings: Any
) -> Problem:
    """The problem in a file's content. It can name no other file.

    Args:
        content: TOML, as text or as the bytes that an editor saved.
        changes: As for `Problem.replace`. They come before the checks, so they can mend the file.
        **settings: More changes.

    Returns:
        The problem.

    Raises:
        ProblemError: If it is not a sound problem.

    Examples:
        >>> problem = rs.load("maier-stein")
        >>> rs.loads(problem.to_toml()) == problem
        True
    """
    changes = dict(changes or {}) | settings
    given = normalized(_parse(content, changes))
    return made_by(given, changes, changed_with_sbml(given, changes))


def parse_toml(content: str | bytes) -> Settings:
    text = decoded(content) if len(content) <= MAX_FILE_BYTES else None
    if text is None or _length_without_table(text) > MAX_BYTES:
        limits = f"{MAX_BYTES:,} bytes, or {MAX_FILE_BYTES:,} with a table"
        raise ProblemError("", f"The file is over {limits}. Check that it is a problem file.")
    if not text.strip():
        message = "The file is empty. Start from a preset: raresim presets maier-stein"
        raise ProblemError("", message)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    # It may have been copied from a web page.
    text = re.sub(r"(?m)^```\w*$", "", text.replace("\xa0", " "))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise _not_toml(text, "it is nested too deeply") from None
    except ValueError as error:
        raise _not_toml(text, str(error)) from None


def _length_without_table(text: str) -> int:
    """The length of a file, less its score table.

    A table's values are the first text in triple quotes.
    """
    pieces = text.split("'''", 2)
    return len(text) - len(pieces[1]) if len(pieces) == 3 else len(text)


def _not_toml(text: str, reason: str) -> ProblemError:
    message = (
        f"The file is not valid TOML: {reason[:200]}. "
        'Write key = value, with formulas in straight quotes ("x^2") and decimals with a point.'
    )
    place = re.search(r"line (\d+), column (\d+)", reason)
    if place is None:
        return ProblemError("", message)
    return ProblemError("", message, text.split("\n")[int(place[1]) - 1], int(place[2]) - 1)
