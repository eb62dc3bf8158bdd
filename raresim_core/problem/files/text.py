"""A user's file as text, however an editor or a spreadsheet saved it."""

import codecs
import os
import re
from pathlib import Path

import tomli_w

from ..errors import ProblemError, file_name
from ..settings import Settings


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """A file's bytes, to at most one past the limit, so that an endless file is refused too."""
    try:
        with Path(path).open("rb") as file:
            return file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(
            "", f"Cannot read {file_name(path)}: {reason}. Check the path."
        ) from None


_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(content: str | bytes) -> str:
    """The bytes as text, with plain line ends and no byte-order mark."""
    text = content if isinstance(content, str) else _decode(content)
    return re.sub(r"\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a\0")


def _decode(content: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in content[:2]:
        encodings = ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise ProblemError("", "The file is not text in a known encoding. Save it as UTF-8.")


def to_toml(settings: Settings) -> str:
    text = tomli_w.dumps({key: value for key, value in settings.items() if key != "table"})
    if "table" not in settings:
        return text
    grid = settings["table"].to_dict()
    heading = f"[table]\nwindow = {grid['window']}\nshape = {grid['shape']}"
    return f"{text}\n{heading}\nvalues = '''\n{grid['values']}'''\n"
