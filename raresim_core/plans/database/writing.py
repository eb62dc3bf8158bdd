"""Saved studies: an SQLite file with a row for each run. A write is a transaction, so a crash cannot damage it."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...methods.lanes import ROW
from ...methods.outcome import Failure
from ...problem import Problem, ProblemError, loads
from ...problem.errors import file_name
from ...running.result import Result
from ...scores.prediction import predicted_variance
from ...sources import Release
from ..execution import Execution
from ..plan import Candidate, Plan
from ..releases import Releases, release_notes

FORMAT = 1
APPLICATION = int.from_bytes(b"rare")
# The checksum covers these columns in this layout, so neither may change within a format.
STORED = np.dtype(
    [
        *((name, "<f8") for name in ("log_estimate", "relative_variance", "log_weight")),
        *(("steps", "<i8"), ("iterations", "<i8"), ("ancestors", "<i4"), ("population", "<i4")),
        *(
            ("evenness", "<f4"),
            ("memory", "<f4"),
            ("negative", "u1"),
            ("extinct", "u1"),
            ("ending", "u1"),
        ),
    ]
)
COLUMNS = STORED.names or ()
_TYPED = ", ".join(
    f"{name} {'REAL' if STORED[name].kind == 'f' else 'INTEGER'}" for name in COLUMNS
)
_SCHEMA = (
    f"PRAGMA application_id = {APPLICATION}",
    f"PRAGMA user_version = {FORMAT}",
    "CREATE TABLE study (format INTEGER, release TEXT, swept TEXT)",
    "CREATE TABLE candidates (candidate INTEGER PRIMARY KEY, label TEXT, value REAL, problem TEXT, seed INTEGER, "
    "planned_runs INTEGER, until_error REAL, min_runs INTEGER, seconds REAL, failure TEXT, checksum INTEGER)",
    f"CREATE TABLE runs (candidate INTEGER, run INTEGER, estimate REAL, {_TYPED}, PRIMARY KEY (candidate, run)) "
    "WITHOUT ROWID",
)
# Not every file of this format has these.
_CODE = "CREATE TABLE code (digest TEXT)"
_RESUMED = (
    "CREATE TABLE IF NOT EXISTS resumed (candidate INTEGER, run INTEGER, release TEXT, digest TEXT, "
    "PRIMARY KEY (candidate, run))"
)
READ_WAIT_SECONDS, WRITE_WAIT_SECONDS = 15.0, 0.1  # for a file that another program holds
_BUSY = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)
_UNREADABLE = (
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_IOERR,
)


class Saved(NamedTuple):
    candidates: tuple[Candidate, ...]
    swept: str | None
    plans: list[Plan]
    releases: list[Releases]


def _checksum(rows: np.ndarray, before: int) -> int:
    packed = rows.astype(STORED)
    for name in COLUMNS:
        if STORED[name].kind == "f":  # SQLite keeps neither the sign of 0 nor the bits of NaN
            packed[name] = np.where(np.isnan(packed[name]), np.nan, packed[name] + 0)
    return zlib.crc32(packed.tobytes(), before)


def _first_checksum(text: str, seed: int) -> int:
    return zlib.crc32(f"{seed} {text}".encode())


def _connect(path: str | os.PathLike[str], wait: float) -> sqlite3.Connection:
    """By its plain path: SQLite takes no URI of a Windows share. If only read, it is written just to undo a crash."""
    return sqlite3.connect(Path(path).absolute(), timeout=wait, isolation_level=None)


def _error_code(error: Exception) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF  # the rest says more exactly why


@contextmanager
def _reading(source: str | os.PathLike[str] | bytes) -> Iterator[sqlite3.Connection]:
    name = "The file" if isinstance(source, bytes) else file_name(source)
    if not isinstance(source, bytes) and not os.path.isfile(source):  # noqa: PTH113 (it never raises)
        raise ProblemError("", f"Cannot read {name}: there is no such file. Check the path.")
    try:
        if isinstance(source, bytes):
            database = sqlite3.connect(":memory:")
            database.deserialize(source or b"empty")
        else:
            database = _connect(source, READ_WAIT_SECONDS)
        with closing(database):
            database.execute("PRAGMA trusted_schema = OFF")
            database.execute(
                "BEGIN"
            )  # so that a run that is saving meanwhile is seen at one moment
            [(application,)], [(version,)] = (
                database.execute(f"PRAGMA {n}") for n in ("application_id", "user_version")
            )
            if application != APPLICATION:
                raise sqlite3.DatabaseError("it is another kind of file")
            if version > FORMAT:
                raise ProblemError(
                    "", f"{name} has format {version}. Upgrade raresim, which reads {FORMAT}."
                )
            schema = {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master")}
            if not schema >= set(_SCHEMA[2:]) or database.execute(
                "PRAGMA quick_check"
            ).fetchone() != ("ok",):
                raise sqlite3.DatabaseError("its tables are broken")
            yield database
    except ProblemError:
        raise
    except (sqlite3.Error, ValueError, TypeError, OverflowError, MemoryError) as error:
        if _error_code(error) in _BUSY:
            message = (
                f"{name} is busy: another program is writing to it. Close that, or try again later."
            )
        elif _error_code(error) in _UNREADABLE:
            remedy = (
                "Check the permissions. After a crash, the file and its folder must be writable."
            )
            message = f"Cannot read {name}: {error}. {remedy}"
        else:
            message = f"{name} is damaged, or is not a saved study: {error}. It is left as it is. Use another file."
        raise ProblemError("", message) from None


def _tables(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master")}


def _releases(database: sqlite3.Connection, candidate: int) -> Releases:
    tables = _tables(database)
    [(version,)] = database.execute("SELECT release FROM study")
    [(code,)] = database.execute("SELECT digest FROM code") if "code" in tables else [("",)]
    query = "SELECT run, release, digest FROM resumed WHERE candidate = ?"
    later = database.execute(query, (candidate,)) if "resumed" in tables else ()
    return {0: Release(version, code)} | {int(run): Release(*release) for run, *release in later}


def read_study(source: str | os.PathLike[str] | bytes) -> Saved:
    with _reading(source) as database:
        [(swept,)] = database.execute("SELECT swept FROM study")
        candidates, plans, releases = [], [], []
        for record in database.execute("SELECT * FROM candidates ORDER BY candidate").fetchall():
            (
                number,
                label,
                value,
                text,
                seed,
                planned,
                until_error,
                min_runs,
                seconds,
                failure,
                checksum,
            ) = record
            query = f"SELECT {', '.join(COLUMNS)} FROM runs WHERE candidate = ? ORDER BY run"
            rows = np.fromiter(database.execute(query, (number,)), STORED).astype(ROW)
            if _checksum(rows, _first_checksum(text, seed)) != checksum:
                raise sqlite3.DatabaseError("its runs do not match their checksum")
            plans.append(Plan(loads(text), seed, planned, until_error, min_runs, str(label), value))
            failed = Failure(*json.loads(failure)) if failure else None
            releases.append(_releases(database, number))
            notes = release_notes(releases[-1], len(rows))
            result = Result(
                plans[-1].problem,
                seed,
                len(rows),
                rows,
                float(seconds),
                failed,
                until_error,
                predicted_variance,
                notes,
            )
            candidates.append(Candidate(str(label), value, result))
        if not candidates:
            raise sqlite3.DatabaseError("it holds no candidate")
    return Saved(tuple(candidates), swept, plans, releases)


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

    def __init__(
        self,
        path: Path | None,
        studies: Sequence[Execution],
        swept: str | None,
        resume: bool = False,
    ) -> None:
        self._path, self._studies, self._swept, self._resume = path, studies, swept, resume
        self._is_ours = False
        with self._writing():
            self.database = (
                _connect(path, WRITE_WAIT_SECONDS) if path else sqlite3.connect(":memory:")
            )
        try:
            self.save()
        except BaseException:
            self.database.close()
            raise

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if _error_code(error) == sqlite3.SQLITE_NOTADB:
                raise self._taken() from None
            if _error_code(error) not in _BUSY:
                message = f"Cannot write {file_name(self._path)}: {error}. What it holds is kept."
                raise ProblemError(
                    "out", f"{message} Check the path and the free space, and resume."
                ) from None

    def save(self) -> bool:
        """False if another program holds the file. The runs are then left for the next time."""
        with self._writing():
            try:
                self.database.execute("BEGIN EXCLUSIVE")
                if not self._is_ours:
                    self._claim()
                self._add()
                self.database.commit()
            finally:
                self.database.rollback()
            self._is_ours = True
            return True
        return False

    def _claim(self) -> None:
        """Within the transaction, since another run may have made the file at any moment before it."""
        tables = _tables(self.database)
        if not tables:
            self._create()
        elif not (self._resume and "candidates" in tables and self._holds_these_studies()):
            raise self._taken()

    def _holds_these_studies(self) -> bool:
        saved = self.database.execute(
            "SELECT problem, seed FROM candidates ORDER BY candidate"
        ).fetchall()
        return len(saved) == len(self._studies) and all(
            seed == study.plan.seed and difference(loads(text), study.plan.problem) is None
            for (text, seed), study in zip(saved, self._studies, strict=True)
        )

    def _taken(self) -> ProblemError:
        message = f"{file_name(self._path)} exists: another run or program has just made it. It is left as it is."
        return ProblemError("out", f"{message} Choose another name.")

    def _create(self) -> None:
        for statement in (*_SCHEMA, _CODE):
            self.database.execute(statement)
        version, code = self._studies[0].releases[0]
        self.database.execute("INSERT INTO study VALUES (?, ?, ?)", (FORMAT, version, self._swept))
        self.database.execute("INSERT INTO code VALUES (?)", (code,))
        for number, plan in enumerate(study.plan for study in self._studies):
            text = plan.problem.to_toml()
            record = (
                number,
                plan.label,
                plan.value,
                text,
                plan.seed,
                _first_checksum(text, plan.seed),
            )
            self.database.execute(
                "INSERT INTO candidates VALUES (?, ?, ?, ?, ?, 0, 0, 0, 0, NULL, ?)", record
            )

    def _note_releases(self, number: int, study: Execution, first: int) -> None:
        """Of the runs from `first` on, wherever that is not the release of the run before."""
        known = _releases(self.database, number)
        before = known[max(known)]
        since = max(run for run in study.releases if run <= first)
        for run, release in sorted(study.releases.items()):
            if since <= run < study.finished and release != before:
                self.database.execute(_RESUMED)
                record = number, max(run, first), *release
                self.database.execute("INSERT OR REPLACE INTO resumed VALUES (?, ?, ?, ?)", record)
                before = release

    def _add(self) -> None:
        database = self.database
        for number, study in enumerate(self._studies):
            [(checksum,)] = database.execute(
                "SELECT checksum FROM candidates WHERE candidate = ?", (number,)
            )
            [(last,)] = database.execute("SELECT max(run) FROM runs WHERE candidate = ?", (number,))
            first = 0 if last is None else last + 1
            if study.finished > first:
                self._note_releases(number, study, first)
            for start in range(first, study.finished, 50_000):
                rows = study.rows[start : start + 50_000]
                estimates = (
                    np.exp(rows["log_estimate"].clip(None, 700)) * (1 - 2 * rows["negative"])
                ).tolist()
                records = (
                    (number, start + at, estimates[at], *row)
                    for at, row in enumerate(rows.tolist())
                )
                database.executemany(
                    f"INSERT INTO runs VALUES ({', '.join('?' * (3 + len(COLUMNS)))})", records
                )
                checksum = _checksum(rows, checksum)
            plan, failure = study.plan, study.failure and json.dumps(study.failure)
            if study.finished >= first:
                database.execute(
                    "UPDATE candidates SET planned_runs = ?, until_error = ?, min_runs = ?, seconds = ?, failure = ?, "
                    "checksum = ? WHERE candidate = ?",
                    (
                        plan.runs,
                        plan.until_error,
                        plan.min_runs,
                        study.seconds,
                        failure,
                        checksum,
                        number,
                    ),
                )
