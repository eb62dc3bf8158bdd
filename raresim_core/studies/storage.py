"""Saved studies: an SQLite file with a row for each run. A write is a transaction, so a crash cannot damage it."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from .. import __version__
from ..methods.lanes import ROW
from ..problem import Problem, ProblemError, loads
from ..problem.errors import file_name
from .comparison import Candidate, Comparison
from .failures import Failure
from .prediction import predicted_variance
from .result import Result
from .study import Plan, Study

FORMAT = 1
APPLICATION = int.from_bytes(b"rare")
# The checksum covers these columns in this layout, so neither may change within a format.
STORED = np.dtype(
    [
        *((name, "<f8") for name in ("log_estimate", "relative_variance", "log_weight")),
        *(("steps", "<i8"), ("iterations", "<i8"), ("ancestors", "<i4"), ("population", "<i4")),
        *(("evenness", "<f4"), ("memory", "<f4"), ("negative", "u1"), ("extinct", "u1"), ("ending", "u1")),
    ]
)
COLUMNS = STORED.names or ()
_TYPED = ", ".join(f"{name} {'REAL' if STORED[name].kind == 'f' else 'INTEGER'}" for name in COLUMNS)
_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
    "CREATE TABLE study (format INTEGER, release TEXT, swept TEXT)",
    "CREATE TABLE candidates (candidate INTEGER PRIMARY KEY, label TEXT, value REAL, problem TEXT, seed INTEGER, "
    "planned_runs INTEGER, until_error REAL, min_runs INTEGER, seconds REAL, failure TEXT, checksum INTEGER)",
    f"CREATE TABLE runs (candidate INTEGER, run INTEGER, estimate REAL, {_TYPED}, PRIMARY KEY (candidate, run)) "
    "WITHOUT ROWID",
)


def _checksum(rows: np.ndarray, before: int) -> int:
    packed = rows.astype(STORED)
    for name in COLUMNS:
        if STORED[name].kind == "f":  # SQLite keeps neither the sign of 0 nor the bits of NaN
            packed[name] = np.where(np.isnan(packed[name]), np.nan, packed[name] + 0)
    return zlib.crc32(packed.tobytes(), before)


def _first_checksum(text: str, seed: int) -> int:
    return zlib.crc32(f"{seed} {text}".encode())


@contextmanager
def _reading(source: str | os.PathLike[str] | bytes) -> Iterator[sqlite3.Connection]:
    name = "The file" if isinstance(source, bytes) else file_name(source)
    try:
        if isinstance(source, bytes):
            database = sqlite3.connect(":memory:")
            database.deserialize(source or b"empty")
        else:
            # After a crash SQLite must undo the last write. Otherwise the file is not touched.
            mode = "rw" if Path(f"{source}-journal").exists() else "ro"
            database = sqlite3.connect(f"{Path(source).resolve().as_uri()}?mode={mode}", uri=True)
        with closing(database):
            database.execute("PRAGMA trusted_schema = OFF")
            [(application,)], [(version,)] = (
                database.execute(f"PRAGMA {n}") for n in ("application_id", "user_version")
            )
            if application != APPLICATION:
                raise sqlite3.DatabaseError("it is another kind of file")
            if version > FORMAT:
                raise ProblemError("", f"{name} has format {version}. Upgrade raresim, which reads {FORMAT}.")
            schema = {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master")}
            if not schema >= set(_SCHEMA[2:]) or database.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("its tables are broken")
            yield database
    except ProblemError:
        raise
    except (sqlite3.Error, ValueError, TypeError, OverflowError, MemoryError) as error:
        reason = error if isinstance(source, bytes) or Path(source).exists() else "there is no such file"
        message = f"{name} is damaged, or is not a saved study: {reason}. It is left as it is. Use another file."
        raise ProblemError("", message) from None


def read_study(source: str | os.PathLike[str] | bytes) -> tuple[Comparison, list[Plan]]:
    with _reading(source) as database:
        [(swept,)] = database.execute("SELECT swept FROM study")
        candidates, plans = [], []
        for record in database.execute("SELECT * FROM candidates ORDER BY candidate").fetchall():
            number, label, value, text, seed, planned, until_error, min_runs, seconds, failure, checksum = record
            query = f"SELECT {', '.join(COLUMNS)} FROM runs WHERE candidate = ? ORDER BY run"
            rows = np.fromiter(database.execute(query, (number,)), STORED).astype(ROW)
            if _checksum(rows, _first_checksum(text, seed)) != checksum:
                raise sqlite3.DatabaseError("its runs do not match their checksum")
            plans.append(Plan(loads(text), seed, planned, until_error, min_runs, str(label), value))
            failed = Failure(*json.loads(failure)) if failure else None
            result = Result(
                plans[-1].problem, seed, len(rows), rows, float(seconds), failed, until_error, predicted_variance
            )
            candidates.append(Candidate(str(label), value, result))
        if not candidates:
            raise sqlite3.DatabaseError("it holds no candidate")
    return Comparison(tuple(candidates), swept), plans


def load_study(source: str | os.PathLike[str] | bytes) -> Comparison:
    """What `out=` saved, from its path or its bytes. The runs of `run` are in `.results[0]`."""
    return read_study(source)[0]


def difference(one: Problem, other: Problem) -> str | None:
    """The first key that changes the runs, and is not the same in both."""
    mine, theirs = (problem.to_dict() for problem in (one, other))
    for table in ("model", "parameters", "event", "method", "table"):
        left, right = mine.get(table, {}), theirs.get(table, {})
        for key in left | right:
            if repr(left.get(key)) != repr(right.get(key)):
                return f"{table}.{key}"
    return None


class Writer:
    """Adds the runs that studies have finished since it last looked. With no path, the file is kept in memory."""

    def __init__(self, path: Path | None, studies: Sequence[Study], swept: str | None) -> None:
        self._path, self._studies = path, studies
        with self._writing():
            fresh = path is None or not path.exists() or not path.stat().st_size
            self.database = sqlite3.connect(path or ":memory:", isolation_level=None)
            self.database.execute("BEGIN IMMEDIATE")
            for statement in _SCHEMA * fresh:
                self.database.execute(statement)
            if fresh:
                self.database.execute("INSERT INTO study VALUES (?, ?, ?)", (FORMAT, __version__, swept))
            for number, plan in enumerate(study.plan for study in studies if fresh):
                text = plan.problem.to_toml()
                record = number, plan.label, plan.value, text, plan.seed, _first_checksum(text, plan.seed)
                self.database.execute("INSERT INTO candidates VALUES (?, ?, ?, ?, ?, 0, 0, 0, 0, NULL, ?)", record)
            self._add()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            message = f"Cannot write {file_name(self._path)}: {error}. What it holds is kept."
            raise ProblemError("out", f"{message} Check the path and the free space, and resume.") from None

    def save(self) -> None:
        with self._writing():
            self.database.rollback()  # of a write that Ctrl-C broke into
            self.database.execute("BEGIN IMMEDIATE")
            self._add()

    def _add(self) -> None:
        database = self.database
        for number, study in enumerate(self._studies):
            [(checksum,)] = database.execute("SELECT checksum FROM candidates WHERE candidate = ?", (number,))
            [(last,)] = database.execute("SELECT max(run) FROM runs WHERE candidate = ?", (number,))
            first = 0 if last is None else last + 1
            for start in range(first, study.finished, 50_000):
                rows = study.rows[start : start + 50_000]
                estimates = (np.exp(rows["log_estimate"].clip(None, 700)) * (1 - 2 * rows["negative"])).tolist()
                records = ((number, start + at, estimates[at], *row) for at, row in enumerate(rows.tolist()))
                database.executemany(f"INSERT INTO runs VALUES ({', '.join('?' * (3 + len(COLUMNS)))})", records)
                checksum = _checksum(rows, checksum)
            plan, failure = study.plan, study.failure and json.dumps(study.failure)
            if study.finished >= first:
                database.execute(
                    "UPDATE candidates SET planned_runs = ?, until_error = ?, min_runs = ?, seconds = ?, failure = ?, "
                    "checksum = ? WHERE candidate = ?",
                    (plan.runs, plan.until_error, plan.min_runs, study.seconds, failure, checksum, number),
                )
        database.commit()
