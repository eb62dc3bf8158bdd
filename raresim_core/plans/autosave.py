"""Where `out=` puts a study while it runs.

Another program's file is never overwritten, and no run is thrown away.
"""

import time
from collections.abc import Sequence
from contextlib import closing
from itertools import count
from pathlib import Path

from ..notices import notify
from ..problem import ProblemError
from ..problem.errors import file_name
from .database.writing import Writer
from .execution import Execution
from .exports import FileTaken, runs_table, write_csv

SAVE_SECONDS = 1.0
PATIENCE_SECONDS = 60.0  # with a file that is still busy at the end


class StudyFile:
    """The study as a database, saved every second."""

    def __init__(
        self, path: Path, executions: Sequence[Execution], swept: str | None, resume: bool
    ) -> None:
        self._path, self._executions, self._swept = path, executions, swept
        self._writer = Writer(path, executions, swept, resume)
        self._last_try = time.monotonic()

    def update(self) -> None:
        if time.monotonic() - self._last_try > SAVE_SECONDS:
            self._writer.save()
            self._last_try = time.monotonic()

    def close(self) -> None:
        busy = f"Another program holds {file_name(self._path)}"
        with closing(self._writer.database):
            if self._writer.save():
                return
            notify(
                f"{busy}. Waiting up to {PATIENCE_SECONDS:g} s for it to let go, "
                "to save the last runs."
            )
            deadline = time.monotonic() + PATIENCE_SECONDS
            while time.monotonic() < deadline:
                if self._writer.save():
                    return
        spare = free_name(self._path)
        Writer(spare, self._executions, self._swept).database.close()
        message = f"{busy}, so the whole study is in {file_name(spare)} instead. Go on from that."
        raise ProblemError("out", message)


class RunsFile:
    """The table of runs as CSV, written at the end."""

    def __init__(self, path: Path, executions: Sequence[Execution], swept: str | None) -> None:
        self._path, self._executions, self._swept = path, executions, swept

    def update(self) -> None:
        """There is nothing to do before the end."""

    def close(self) -> None:
        table = runs_table([one.candidate() for one in self._executions], self._swept)
        try:
            write_csv(table, self._path)
        except FileTaken:
            spare = free_name(self._path)
            write_csv(table, spare)
            raise ProblemError(
                "out",
                f"{file_name(self._path)} appeared during the run, and is left as it is. "
                f"The runs are in {file_name(spare)} instead.",
            ) from None


def free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(name for name in names if not name.exists())
