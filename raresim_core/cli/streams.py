"""Standard output and error, wherever they lead: a terminal with no ε, a full disk, a shut pipe."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

from .spelling import spelled


class OutputLost(Exception):
    """Not an `OSError`, so that no library on the way takes it for its own."""

    def __init__(self, error: OSError) -> None:
        super().__init__(error.strerror or str(error))
        self.reader_left = isinstance(error, BrokenPipeError)


class Stream(io.TextIOBase):
    """If an `essential` stream cannot be written, the command stops. Else it goes on without."""

    def __init__(self, target: TextIO | None, essential: bool) -> None:
        self._target, self._essential = target or io.StringIO(), essential
        self._lost: OSError | None = None

    @property
    def encoding(self) -> str:  # type: ignore[override]
        return self._target.encoding or "utf-8"

    def isatty(self) -> bool:
        return self._target.isatty()

    def fileno(self) -> int:
        return self._target.fileno()

    def write(self, text: str) -> int:
        if not isinstance(text, str):  # which is how click asks whether a stream takes bytes
            raise TypeError("This stream takes text.")
        plain = spelled(text, self.encoding)
        encodable = plain.encode(self.encoding, "backslashreplace").decode(self.encoding)
        with self._writing():
            self._target.write(encodable)
        return len(text)

    def write_file(self, text: str) -> None:
        """The content of a file is UTF-8, whatever the terminal is."""
        with self._writing():
            if hasattr(self._target, "buffer"):
                self._target.buffer.write(text.encode())
            else:
                self._target.write(text)

    def flush(self) -> None:
        with self._writing():
            self._target.flush()

    def close(self) -> None:
        """The target is not this object's to close."""

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # Python would try again as it exits, and print the error itself.
            with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), self._target.fileno())
            self._lost = error
        # At every write, since click passes over a fault in its first.
        if self._lost and self._essential:
            raise OutputLost(self._lost)


class FileOutput:
    """Standard output, for a problem file or a CSV."""

    def write(self, text: str) -> None:
        stream = (
            sys.stdout if isinstance(sys.stdout, Stream) else Stream(sys.stdout, essential=True)
        )
        stream.write_file(text)


@contextmanager
def guarded_streams() -> Iterator[None]:
    output, messages = Stream(sys.stdout, essential=True), Stream(sys.stderr, essential=False)
    with redirect_stdout(output), redirect_stderr(messages):  # type: ignore[type-var]
        yield
