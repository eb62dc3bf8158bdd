"""Save a study as it runs. Each write is a transaction, so a crash cannot damage the file."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np

from ...methods.stepper_trial import Trial, trial_of
from ...problem import ProblemError, loads
from ...problem.errors import file_name
from ...problem.problem import unused_keys
from ..execution import Execution
from ..exports import estimates_of
from ..plan import first_difference, tuned_settings
from . import schema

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
            self.database = (
                schema.connect(path, WAIT_SECONDS) if path else sqlite3.connect(":memory:")
            )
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
        """A busy file ends the block quietly. SQLite's other errors become `ProblemError`."""
        try:
            yield
        except sqlite3.Error as error:
            code = schema.error_code(error)
            if code == sqlite3.SQLITE_NOTADB:
                raise self._taken() from None
            if code not in schema.BUSY:
                raise ProblemError(
                    "out",
                    f"Cannot write {file_name(self._path)}: {error}. What it holds is kept. "
                    "Check the path and the free space, and resume.",
                ) from None

    def _claim(self) -> None:
        """Done within the transaction, since another run may have made the file just before it."""
        tables = schema.table_names(self.database)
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
        execute(f"PRAGMA application_id = {schema.APPLICATION}")
        execute(f"PRAGMA user_version = {schema.FORMAT}")
        for statement in (*schema.TABLES, schema.CODE_TABLE):
            execute(statement)
        version, digest = self._executions[0].releases[0]
        execute("INSERT INTO study VALUES (?, ?, ?)", (schema.FORMAT, version, self._swept))
        execute("INSERT INTO code VALUES (?)", (digest,))
        for number, execution in enumerate(self._executions):
            plan = execution.plan
            text = plan.problem.to_toml()
            checksum = schema.first_checksum(text, plan.seed)
            execute(
                "INSERT INTO candidates VALUES (?, ?, ?, ?, ?, 0, 0, 0, 0, NULL, ?)",
                (number, plan.label, plan.value, text, plan.seed, checksum),
            )
            if plan.problem.kind.is_rate:
                execute(schema.RATES_TABLE)
            for name in unused_keys(plan.problem):
                execute(schema.UNUSED_TABLE)
                execute("INSERT INTO unused VALUES (?, ?)", (number, name))
            tuned, trial = tuned_settings(plan.problem, execution.problem), trial_of(plan.problem)
            if tuned or trial != Trial():
                found = number, json.dumps(tuned), json.dumps(trial._asdict())
                execute(schema.PILOTS_TABLE)
                execute("INSERT INTO pilots VALUES (?, ?, ?)", found)
            if plan.asked is not None:
                choice = json.dumps(plan.choice and asdict(plan.choice))
                execute(schema.CHOICES_TABLE)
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
            if execution.problem.kind.is_rate:
                self._insert_rates(number, start, rows)
            checksum = schema.extend_checksum(checksum, rows, schema.layout_for(execution.problem))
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
            for index, row in enumerate(rows[list(schema.COLUMNS)].tolist())
        )
        blanks = ", ".join("?" for _ in schema.COLUMNS)
        self.database.executemany(f"INSERT INTO runs VALUES (?, ?, ?, {blanks})", records)

    def _insert_rates(self, number: int, first: int, rows: np.ndarray) -> None:
        figures = rows[list(schema.RATE_COLUMNS)].tolist()
        records = ((number, run, *row) for run, row in enumerate(figures, first))
        self.database.executemany("INSERT INTO rates VALUES (?, ?, ?, ?, ?, ?)", records)

    def _note_releases(self, number: int, execution: Execution, first: int) -> None:
        """Record each change of release among the runs from `first` on."""
        stored = schema.stored_releases(self.database, number)
        previous = stored[max(stored)]
        since = max(run for run in execution.releases if run <= first)
        for run, release in sorted(execution.releases.items()):
            if since <= run < execution.finished and release != previous:
                self.database.execute(schema.RESUMED_TABLE)
                record = (number, max(run, first), *release)
                self.database.execute("INSERT OR REPLACE INTO resumed VALUES (?, ?, ?, ?)", record)
                previous = release
