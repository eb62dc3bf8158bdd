"""The tables of a saved study, and what reading and writing them share."""

import os
import sqlite3
import zlib
from pathlib import Path

import numpy as np
from numpy.lib.recfunctions import require_fields

from ...problem import Problem
from ...sources import Release
from ..releases import Releases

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
# A run for a rate has these too, in a table of their own.
RATES = np.dtype([("duration", "<f8"), ("flux", "<f8"), ("drift", "<f4"), ("held", "<f4")])
RATE_COLUMNS = RATES.names or ()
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
RATES_TABLE = (
    "CREATE TABLE IF NOT EXISTS rates (candidate INTEGER, run INTEGER, duration REAL, flux REAL, "
    "drift REAL, held REAL, PRIMARY KEY (candidate, run)) WITHOUT ROWID"
)
PILOTS_TABLE = (
    "CREATE TABLE IF NOT EXISTS pilots (candidate INTEGER PRIMARY KEY, tuned TEXT, trial TEXT)"
)
UNUSED_TABLE = "CREATE TABLE IF NOT EXISTS unused (candidate INTEGER, key TEXT)"
RESUMED_TABLE = (
    "CREATE TABLE IF NOT EXISTS resumed (candidate INTEGER, run INTEGER, release TEXT, "
    "digest TEXT, PRIMARY KEY (candidate, run))"
)

BUSY = (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED)


def first_checksum(problem_text: str, seed: int) -> int:
    """That of a candidate with no runs yet."""
    return zlib.crc32(f"{seed} {problem_text}".encode())


def layout_for(problem: Problem) -> np.dtype:
    """What is stored of each of its runs."""
    return np.dtype(STORED.descr + RATES.descr) if problem.kind.is_rate else STORED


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
