"""Reading a user's file."""

import os
from pathlib import Path

from ..errors import ProblemError, file_name


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """At most one byte past the limit, so that an endless file is refused too."""
    try:
        with Path(path).open("rb") as file:
            return file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(
            "", f"Cannot read {file_name(path)}: {reason}. Check the path."
        ) from None
