"""Text, however an editor or a spreadsheet saved it."""

import codecs
import re

from ..errors import ProblemError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decoded(content: str | bytes) -> str:
    """With plain line ends, and no byte-order mark."""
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
