"""Open a saved study, and refuse one that is damaged."""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import numpy as np
from numpy.lib.recfunctions import require_fields

from ...methods import algorithm_of
from ...methods.lanes import ROW
from ...methods.outcome import Failure
from ...methods.stepper_trial import Trial
from ...problem import Problem, ProblemError, loads
from ...problem.errors import file_name
from ...problem.problem import with_unused_keys
from ...running.choice import Choice
from ...running.result import Result
from ...scores.predictor import predictor_for
from ..plan import Candidate, Plan, tunable_keys, tuned_settings
from ..releases import Releases, release_notes
from . import schema

WAIT_SECONDS = 15.0  # for a file that another program holds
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
    releases = schema.stored_releases(database, record.number)
    result = Result(
        problem.replace(tuned) if tuned else problem,
        plan.seed,
        runs=len(rows),
        rows=rows,
        seconds=float(record.seconds),
        failure=Failure(*json.loads(record.failure)) if record.failure else None,
        until_error=plan.until_error,
        _predictor=predictor_for(rows),
        _notes=release_notes(releases, len(rows)),
        choice=plan.choice,
        _saved_trial=trial,
    )
    return Candidate(plan.label, plan.value, result), plan, releases


def _read_unused(database: sqlite3.Connection, number: int) -> list[str]:
    """The keys that the study warned of when it was run."""
    if "unused" not in schema.table_names(database):
        return []
    query = "SELECT key FROM unused WHERE candidate = ?"
    return [name for (name,) in database.execute(query, (number,))]


def _read_pilots(
    database: sqlite3.Connection, number: int, problem: Problem
) -> tuple[dict[str, object], Trial]:
    """The settings that pilots chose, and what the trial of a stepper found."""
    query = "SELECT tuned, trial FROM pilots WHERE candidate = ?"
    has_pilots = "pilots" in schema.table_names(database)
    found = database.execute(query, (number,)).fetchone() if has_pilots else None
    if found is None:
        return tuned_settings(problem, algorithm_of(problem).recalled(problem)), Trial()
    tuned = dict(json.loads(found[0]))
    if not tuned.keys() <= tunable_keys(problem):
        raise sqlite3.DatabaseError("its pilots chose a setting that none can")
    return tuned, Trial(**json.loads(found[1]))


def _read_choice(database: sqlite3.Connection, number: int) -> tuple[Problem | None, Choice | None]:
    """The problem as it was asked, and what was chosen for it, if its score was left open."""
    query = "SELECT asked, choice FROM choices WHERE candidate = ?"
    has_choices = "choices" in schema.table_names(database)
    found = database.execute(query, (number,)).fetchone() if has_choices else None
    if found is None:
        return None, None
    asked, fields = loads(found[0]), json.loads(found[1])
    return asked, None if fields is None else Choice.from_fields(dict(fields))


def _read_runs(database: sqlite3.Connection, record: _Record, problem: Problem) -> np.ndarray:
    layout = schema.layout_for(problem)
    tables = "runs JOIN rates USING (candidate, run)" if problem.kind.is_rate else "runs"
    query = f"SELECT {', '.join(layout.names or ())} FROM {tables} WHERE candidate = ? ORDER BY run"
    rows = require_fields(np.fromiter(database.execute(query, (record.number,)), layout), ROW)
    checksum = schema.first_checksum(record.problem, record.seed)
    if schema.extend_checksum(checksum, rows, layout) != record.checksum:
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
        return schema.connect(source, WAIT_SECONDS)
    database = sqlite3.connect(":memory:")
    database.deserialize(source or b"empty")
    return database


def _check_format(database: sqlite3.Connection, name: str) -> None:
    [(application,)] = database.execute("PRAGMA application_id")
    [(version,)] = database.execute("PRAGMA user_version")
    if application != schema.APPLICATION:
        raise sqlite3.DatabaseError("it is another kind of file")
    if version > schema.FORMAT:
        message = f"{name} has format {version}. Upgrade raresim, which reads {schema.FORMAT}."
        raise ProblemError("", message)
    statements = {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master")}
    has_tables = statements.issuperset(schema.TABLES)
    if not has_tables or database.execute("PRAGMA quick_check").fetchone() != ("ok",):
        raise sqlite3.DatabaseError("its tables are broken")


def _explain(error: Exception, name: str) -> str:
    code = schema.error_code(error)
    if code in schema.BUSY:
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
