"""A saved study: its tables in SQLite, and how they are written and read."""

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import require_fields

from ..methods import algorithm_of
from ..methods.lanes import ROW
from ..methods.outcome import Failure
from ..methods.stepper_trial import StepperTrial, trial_of
from ..problem import Problem, ProblemError, loads
from ..problem.errors import file_name
from ..problem.problem import unused_keys, with_unused_keys
from ..running.choice import Choice
from ..running.result import Result
from ..sources import Release
from .execution import Execution
from .exports import estimates_of
from .plan import (
    Candidate,
    Plan,
    Releases,
    first_difference,
    release_notes,
    tunable_keys,
    tuned_settings,
)

# The tables of a saved study, and what reading and writing them share.

FORMAT = 1
APPLICATION = int.from_bytes(b"rare")
# The checksum covers these columns in this layout, so neither may change within a format.
STORED = np.dtype(
    [
        ("log_estimate", "<f8"),
        ("relative_variance", "<f8"),
        ("log_weight", "<f8"),
        ("steps", "<i8"),
        ("iterations", "<i8"),
        ("ancestors", "<i4"),
        ("population", "<i4"),
        ("evenness", "<f4"),
        ("memory", "<f4"),
        ("negative", "u1"),
        ("extinct", "u1"),
        ("ending", "u1"),
    ]
)
COLUMNS = STORED.names or ()
_REALS = [name for name in COLUMNS if STORED[name].kind == "f"]
_TYPED = ", ".join(f"{name} {'REAL' if name in _REALS else 'INTEGER'}" for name in COLUMNS)

# A file is recognised by these very words, so they may not change within a format either.
TABLES = (
    "CREATE TABLE study (format INTEGER, release TEXT, swept TEXT)",
    "CREATE TABLE candidates (candidate INTEGER PRIMARY KEY, label TEXT, value REAL, "
    "problem TEXT, seed INTEGER, planned_runs INTEGER, until_error REAL, min_runs INTEGER, "
    "seconds REAL, failure TEXT, checksum INTEGER)",
    f"CREATE TABLE runs (candidate INTEGER, run INTEGER, estimate REAL, {_TYPED}, "
    "PRIMARY KEY (candidate, run)) WITHOUT ROWID",
)
# Not every file of this format has these.
CODE_TABLE = "CREATE TABLE code (digest TEXT)"
CHOICES_TABLE = (
    "CREATE TABLE IF NOT EXISTS choices (candidate INTEGER PRIMARY KEY, asked TEXT, choice TEXT)"
)
PILOTS_TABLE = (
    "CREATE TABLE IF NOT EXISTS pilots (candidate INTEGER PRIMARY KEY, tuned TEXT, trial TEXT)"
)
UNUSED_TABLE = "CREATE TABLE IF NOT EXISTS unused (candidate INTEGER, key TEXT)"
RESUMED_TABLE = (
    "CREATE TABLE IF NOT EXISTS resumed (candidate INTEGER, run INTEGER, release TEXT, "
    "digest TEXT, PRIMARY KEY (candidate, run))"
)


class SideTable(NamedTuple):
    """A table of the columns that only the runs of some problems have."""

    name: str
    layout: np.dtype
    creation: str


RATES = SideTable(
    "rates",
    np.dtype([("duration", "<f8"), ("flux", "<f8"), ("drift", "<f4"), ("held", "<f4")]),
    "CREATE TABLE IF NOT EXISTS rates (candidate INTEGER, run INTEGER, duration REAL, flux REAL, "
    "drift REAL, held REAL, PRIMARY KEY (candidate, run)) WITHOUT ROWID",
)

BUSY = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def first_checksum(problem_text: str, seed: int) -> int:
    """The checksum of a candidate with no runs yet."""
    return zlib.crc32(f"{seed} {problem_text}".encode())


def side_tables(problem: Problem) -> list[SideTable]:
    return [RATES] if problem.kind.is_rate else []


def layout_for(problem: Problem) -> np.dtype:
    """What is stored of each of its runs."""
    more = [column for table in side_tables(problem) for column in table.layout.descr]
    return np.dtype(STORED.descr + more)


def extend_checksum(checksum: int, rows: np.ndarray, layout: np.dtype) -> int:
    packed = require_fields(rows, layout)
    for name in layout.names or ():
        if layout[name].kind == "f":  # SQLite keeps neither the sign of 0 nor the bits of NaN
            packed[name] = np.where(np.isnan(packed[name]), np.nan, packed[name] + 0)
    return zlib.crc32(packed.tobytes(), checksum)


def connect(path: str | os.PathLike[str], wait: float) -> sqlite3.Connection:
    """Open a file, waiting this many seconds whenever another program holds it.

    It is opened by its plain path, since SQLite takes no URI of a Windows share. So it is never
    read-only, but a reader writes to it only to undo a crash.
    """
    return sqlite3.connect(Path(path).absolute(), timeout=wait, isolation_level=None)


def error_code(error: Exception) -> int:
    """SQLite's primary code. The higher bits only say more exactly why."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def table_names(database: sqlite3.Connection) -> set[str]:
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master")}


def stored_releases(database: sqlite3.Connection, candidate: int) -> Releases:
    tables = table_names(database)
    [(version,)] = database.execute("SELECT release FROM study")
    digest = ""
    if "code" in tables:
        [(digest,)] = database.execute("SELECT digest FROM code")
    releases = {0: Release(version, digest)}
    if "resumed" in tables:
        query = "SELECT run, release, digest FROM resumed WHERE candidate = ?"
        for run, version, digest in database.execute(query, (candidate,)):
            releases[int(run)] = Release(version, digest)
    return releases


# Save a study as it runs. Each write is a transaction, so a crash cannot damage the file.

WAIT_SECONDS = 0.1  # for a file that another program holds
BATCH = 50_000  # runs that are Python objects at one time


class Writer:
    """Adds the runs finished since it last looked. With no path, the file is kept in memory."""

    def __init__(
        self,
        path: Path | None,
        executions: Sequence[Execution],
        swept: str | None,
        resume: bool = False,
    ) -> None:
        self._path = path
        self._executions = executions
        self._swept = swept
        self._resume = resume
        self._is_ours = False
        with self._writing():
            self.database = connect(path, WAIT_SECONDS) if path else sqlite3.connect(":memory:")
        try:
            self.save()
        except BaseException:
            self.database.close()
            raise

    def save(self) -> bool:
        """False if another program holds the file. The runs are then left for the next time."""
        with self._writing():
            try:
                self.database.execute("BEGIN EXCLUSIVE")
                if not self._is_ours:
                    self._claim()
                for number, execution in enumerate(self._executions):
                    self._update(number, execution)
                self.database.commit()
            finally:
                self.database.rollback()
            self._is_ours = True
            return True
        return False

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """A block that writes. A busy file ends it quietly; other errors raise `ProblemError`."""
        try:
            yield
        except sqlite3.Error as error:
            code = error_code(error)
            if code == sqlite3.SQLITE_NOTADB:
                raise self._taken() from None
            if code not in BUSY:
                raise ProblemError(
                    "out",
                    f"Cannot write {file_name(self._path)}: {error}. What it holds is kept. "
                    "Check the path and the free space, and resume.",
                ) from None

    def _claim(self) -> None:
        """Done within the transaction, since another run may have made the file just before it."""
        tables = table_names(self.database)
        if not tables:
            self._create()
        elif not (self._resume and "candidates" in tables and self._holds_this_study()):
            raise self._taken()

    def _holds_this_study(self) -> bool:
        query = "SELECT problem, seed FROM candidates ORDER BY candidate"
        saved = self.database.execute(query).fetchall()
        plans = [execution.plan for execution in self._executions]
        return len(saved) == len(plans) and all(
            seed == plan.seed and first_difference(loads(text), plan.problem) is None
            for (text, seed), plan in zip(saved, plans, strict=True)
        )

    def _taken(self) -> ProblemError:
        return ProblemError(
            "out",
            f"{file_name(self._path)} exists: another run or program has just made it. "
            "It is left as it is. Choose another name.",
        )

    def _create(self) -> None:
        execute = self.database.execute
        execute(f"PRAGMA application_id = {APPLICATION}")
        execute(f"PRAGMA user_version = {FORMAT}")
        for statement in (*TABLES, CODE_TABLE):
            execute(statement)
        version, digest = self._executions[0].releases[0]
        execute("INSERT INTO study VALUES (?, ?, ?)", (FORMAT, version, self._swept))
        execute("INSERT INTO code VALUES (?)", (digest,))
        for number, execution in enumerate(self._executions):
            plan = execution.plan
            text = plan.problem.to_toml()
            checksum = first_checksum(text, plan.seed)
            execute(
                "INSERT INTO candidates VALUES (?, ?, ?, ?, ?, 0, 0, 0, 0, NULL, ?)",
                (number, plan.label, plan.value, text, plan.seed, checksum),
            )
            for table in side_tables(plan.problem):
                execute(table.creation)
            for name in unused_keys(plan.problem):
                execute(UNUSED_TABLE)
                execute("INSERT INTO unused VALUES (?, ?)", (number, name))
            tuned, trial = tuned_settings(plan.problem, execution.problem), trial_of(plan.problem)
            if tuned or trial != StepperTrial():
                found = number, json.dumps(tuned), json.dumps(trial._asdict())
                execute(PILOTS_TABLE)
                execute("INSERT INTO pilots VALUES (?, ?, ?)", found)
            if plan.asked is not None:
                choice = json.dumps(plan.choice and asdict(plan.choice))
                execute(CHOICES_TABLE)
                execute(
                    "INSERT INTO choices VALUES (?, ?, ?)", (number, plan.asked.to_toml(), choice)
                )

    def _update(self, number: int, execution: Execution) -> None:
        """Bring one candidate up to date, unless the file has more runs of it than we have."""
        execute = self.database.execute
        [(checksum,)] = execute("SELECT checksum FROM candidates WHERE candidate = ?", (number,))
        [(last,)] = execute("SELECT max(run) FROM runs WHERE candidate = ?", (number,))
        first = 0 if last is None else last + 1
        if execution.finished < first:
            return
        if execution.finished > first:
            self._note_releases(number, execution, first)
        for start in range(first, execution.finished, BATCH):
            rows = execution.rows[start : start + BATCH]
            self._insert_runs(number, start, rows)
            for table in side_tables(execution.problem):
                self._insert_beside(table, number, start, rows)
            checksum = extend_checksum(checksum, rows, layout_for(execution.problem))
        plan, seconds = execution.plan, execution.seconds
        failure = json.dumps(execution.failure) if execution.failure else None
        execute(
            "UPDATE candidates SET planned_runs = ?, until_error = ?, min_runs = ?, seconds = ?, "
            "failure = ?, checksum = ? WHERE candidate = ?",
            (plan.runs, plan.until_error, plan.min_runs, seconds, failure, checksum, number),
        )

    def _insert_runs(self, number: int, first: int, rows: np.ndarray) -> None:
        estimates = estimates_of(rows).tolist()
        records = (
            (number, first + index, estimates[index], *row)
            for index, row in enumerate(rows[list(COLUMNS)].tolist())
        )
        blanks = ", ".join("?" for _ in COLUMNS)
        self.database.executemany(f"INSERT INTO runs VALUES (?, ?, ?, {blanks})", records)

    def _insert_beside(self, table: SideTable, number: int, first: int, rows: np.ndarray) -> None:
        figures = rows[list(table.layout.names or ())].tolist()
        records = ((number, run, *row) for run, row in enumerate(figures, first))
        blanks = ", ".join("?" for _ in table.layout.descr)
        self.database.executemany(f"INSERT INTO {table.name} VALUES (?, ?, {blanks})", records)

    def _note_releases(self, number: int, execution: Execution, first: int) -> None:
        """Record each change of release among the runs from `first` on."""
        stored = stored_releases(self.database, number)
        previous = stored[max(stored)]
        since = max(run for run in execution.releases if run <= first)
        for run, release in sorted(execution.releases.items()):
            if since <= run < execution.finished and release != previous:
                self.database.execute(RESUMED_TABLE)
                record = (number, max(run, first), *release)
                self.database.execute("INSERT OR REPLACE INTO resumed VALUES (?, ?, ?, ?)", record)
                previous = release


# Open a saved study, and refuse one that is damaged.

READ_WAIT_SECONDS = 15.0  # for a file that another program holds
_UNREADABLE = (
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
    sqlite3.SQLITE_IOERR,
)

Source = str | os.PathLike[str] | bytes  # a file's path, or its content


class Saved(NamedTuple):
    """`plans` and `releases` have an entry for each candidate."""

    candidates: tuple[Candidate, ...]
    swept: str | None
    plans: list[Plan]
    releases: list[Releases]


class _Record(NamedTuple):
    """A row of the table `candidates`."""

    number: int
    label: str
    value: float | None
    problem: str
    seed: int
    planned_runs: int
    until_error: float | None
    min_runs: int
    seconds: float
    failure: str | None
    checksum: int


def read_study(source: Source) -> Saved:
    with _reading(source) as database:
        [(swept,)] = database.execute("SELECT swept FROM study")
        records = database.execute("SELECT * FROM candidates ORDER BY candidate").fetchall()
        if not records:
            raise sqlite3.DatabaseError("it holds no candidate")
        candidates, plans, releases = zip(
            *(_read_candidate(database, _Record._make(record)) for record in records), strict=True
        )
    return Saved(candidates, swept, list(plans), list(releases))


def _read_candidate(
    database: sqlite3.Connection, record: _Record
) -> tuple[Candidate, Plan, Releases]:
    problem = with_unused_keys(loads(record.problem), _read_unused(database, record.number))
    rows = _read_runs(database, record, problem)
    tuned, trial = _read_pilots(database, record.number, problem)
    plan = Plan(
        problem,
        record.seed,
        record.planned_runs,
        record.until_error,
        record.min_runs,
        str(record.label),
        record.value,
        *_read_choice(database, record.number),
        tuned,
    )
    releases = stored_releases(database, record.number)
    result = Result(
        problem.replace(tuned) if tuned else problem,
        plan.seed,
        runs=len(rows),
        rows=rows,
        seconds=float(record.seconds),
        failure=Failure(*json.loads(record.failure)) if record.failure else None,
        until_error=plan.until_error,
        _notes=release_notes(releases, len(rows)),
        choice=plan.choice,
        _saved_trial=trial,
    )
    return Candidate(plan.label, plan.value, result), plan, releases


def _read_unused(database: sqlite3.Connection, number: int) -> list[str]:
    """The keys that the study warned of when it was run."""
    if "unused" not in table_names(database):
        return []
    query = "SELECT key FROM unused WHERE candidate = ?"
    return [name for (name,) in database.execute(query, (number,))]


def _read_pilots(
    database: sqlite3.Connection, number: int, problem: Problem
) -> tuple[dict[str, object], StepperTrial]:
    """The settings that pilots chose, and what the trial of a stepper found."""
    query = "SELECT tuned, trial FROM pilots WHERE candidate = ?"
    has_pilots = "pilots" in table_names(database)
    found = database.execute(query, (number,)).fetchone() if has_pilots else None
    if found is None:
        return tuned_settings(problem, algorithm_of(problem).recalled(problem)), StepperTrial()
    tuned = dict(json.loads(found[0]))
    if not tuned.keys() <= tunable_keys(problem):
        raise sqlite3.DatabaseError("its pilots chose a setting that none can")
    return tuned, StepperTrial(**json.loads(found[1]))


def _read_choice(database: sqlite3.Connection, number: int) -> tuple[Problem | None, Choice | None]:
    """The problem as it was asked, and what was chosen for it, if its score was left open."""
    query = "SELECT asked, choice FROM choices WHERE candidate = ?"
    has_choices = "choices" in table_names(database)
    found = database.execute(query, (number,)).fetchone() if has_choices else None
    if found is None:
        return None, None
    asked, fields = loads(found[0]), json.loads(found[1])
    return asked, None if fields is None else Choice.from_fields(dict(fields))


def _read_runs(database: sqlite3.Connection, record: _Record, problem: Problem) -> np.ndarray:
    layout = layout_for(problem)
    tables = "runs" + "".join(
        f" JOIN {one.name} USING (candidate, run)" for one in side_tables(problem)
    )
    query = f"SELECT {', '.join(layout.names or ())} FROM {tables} WHERE candidate = ? ORDER BY run"
    rows = require_fields(np.fromiter(database.execute(query, (record.number,)), layout), ROW)
    checksum = first_checksum(record.problem, record.seed)
    if extend_checksum(checksum, rows, layout) != record.checksum:
        raise sqlite3.DatabaseError("its runs do not match their checksum")
    return rows


@contextmanager
def _reading(source: Source) -> Iterator[sqlite3.Connection]:
    """The checked database. Whatever goes wrong while it is read becomes a `ProblemError`."""
    name = "The file" if isinstance(source, bytes) else file_name(source)
    # Unlike Path.is_file, this never raises.
    if not isinstance(source, bytes) and not os.path.isfile(source):  # noqa: PTH113
        raise ProblemError("", f"Cannot read {name}: there is no such file. Check the path.")
    try:
        with closing(_open(source)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            # In one transaction, a study that is being saved is seen at one moment.
            database.execute("BEGIN")
            _check_format(database, name)
            yield database
    except ProblemError:
        raise
    except (sqlite3.Error, ValueError, TypeError, OverflowError, MemoryError) as error:
        raise ProblemError("", _explain(error, name)) from None


def _open(source: Source) -> sqlite3.Connection:
    if not isinstance(source, bytes):
        return connect(source, READ_WAIT_SECONDS)
    database = sqlite3.connect(":memory:")
    database.deserialize(source or b"empty")
    return database


def _check_format(database: sqlite3.Connection, name: str) -> None:
    [(application,)] = database.execute("PRAGMA application_id")
    [(version,)] = database.execute("PRAGMA user_version")
    if application != APPLICATION:
        raise sqlite3.DatabaseError("it is another kind of file")
    if version > FORMAT:
        message = f"{name} has format {version}. Upgrade raresim, which reads {FORMAT}."
        raise ProblemError("", message)
    statements = {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master")}
    has_tables = statements.issuperset(TABLES)
    if not has_tables or database.execute("PRAGMA quick_check").fetchone() != ("ok",):
        raise sqlite3.DatabaseError("its tables are broken")


def _explain(error: Exception, name: str) -> str:
    code = error_code(error)
    if code in BUSY:
        return f"{name} is busy: another program is writing to it. Close that, or try again later."
    if code in _UNREADABLE:
        return (
            f"Cannot read {name}: {error}. Check the permissions. "
            "After a crash, the file and its folder must be writable."
        )
    return (
        f"{name} is damaged, or is not a saved study: {error}. "
        "It is left as it is. Use another file."
    )
