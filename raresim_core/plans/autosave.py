"""Where `out=` puts a study while it runs. Another program's file is never overwritten, and no run is thrown away."""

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
    def __init__(
        self, path: Path, studies: Sequence[Execution], swept: str | None, resume: bool
    ) -> None:
        self._path, self._studies, self._swept = path, studies, swept
        self._writer = Writer(path, studies, swept, resume)
        self._tried = time.monotonic()

    def update(self) -> None:
        if time.monotonic() - self._tried > SAVE_SECONDS:
            self._writer.save()
            self._tried = time.monotonic()

    def close(self) -> None:
        with closing(self._writer.database):
            if self._writer.save():
                return
            busy = f"Another program holds {file_name(self._path)}"
            notify(
                f"{busy}. Waiting up to {PATIENCE_SECONDS:g} s for it to let go, to save the last runs."
            )
            deadline = time.monotonic() + PATIENCE_SECONDS
            while time.monotonic() < deadline:
                if self._writer.save():
                    return
        spare = free_name(self._path)
        Writer(spare, self._studies, self._swept).database.close()
        raise ProblemError(
            "out", f"{busy}, so the whole study is in {file_name(spare)} instead. Go on from that."
        )


class RunsFile:
    """The table of runs as CSV, written at the end."""

    def __init__(self, path: Path, studies: Sequence[Execution], swept: str | None) -> None:
        self._path, self._studies, self._swept = path, studies, swept

    def update(self) -> None:
        """There is nothing to do before the end."""

    def close(self) -> None:
        table = runs_table([one.candidate() for one in self._studies], self._swept)
        try:
            write_csv(table, self._path)
        except FileTaken:
            write_csv(table, spare := free_name(self._path))
            message = f"{file_name(self._path)} appeared during the run, and is left as it is."
            raise ProblemError(
                "out", f"{message} The runs are in {file_name(spare)} instead."
            ) from None


def free_name(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(name for name in names if not name.exists())
