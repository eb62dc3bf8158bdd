"""The address holds the whole problem: ?problem=…&seed=…, with run, tab and typed where they apply.

`problem` is the problem file, compressed with zlib, in URL-safe base64. `typed` is likewise the
fields, as JSON, present only while they hold a fault. A link is checked exactly as a file is.
"""

import json
import zlib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlencode

import raresim_core as rs
from raresim_core.problem import values
from raresim_core.problem.loading import MAX_BYTES, load_preset
from raresim_core.problem.settings import read
from raresim_core.running.arguments import MAX_RUNS, read_seed

MAX_LENGTH = 6000
TOO_LARGE = (
    f"This problem is too large for a link, which holds {MAX_LENGTH:,} characters. "
    "Share its file instead."
)


class Link(NamedTuple):
    problem: rs.Problem
    seed: int = 1
    run: int | None = None
    tab: str = "Watch"
    typed: Mapping[str, object] | None = None


def _packed(text: str) -> str:
    return urlsafe_b64encode(zlib.compress(text.encode(errors="replace"), 9)).decode().rstrip("=")


def _unpacked(text: str) -> bytes:
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(urlsafe_b64decode(text + "=="), MAX_BYTES + 1)
    if not unpacker.eof or len(text) > MAX_LENGTH:
        raise ValueError
    return content


def query(link: Link) -> str | None:
    """None if it would be too long."""
    problem = link.problem
    if problem.table and problem.score_name != "table":
        problem = problem.replace(table=None)
    if problem.table is not None and problem.table.values.size > 5 * MAX_LENGTH:
        return None
    fields = {
        "problem": _packed(problem.to_toml()),
        "seed": link.seed,
        "run": link.run,
        "tab": None if link.tab == "Watch" else link.tab,
        "typed": _packed(json.dumps(link.typed)) if link.typed else None,
    }
    text = "?" + urlencode({name: value for name, value in fields.items() if value is not None})
    if len(text) <= MAX_LENGTH:
        return text
    return query(link._replace(typed=None)) if link.typed else None


def read_link(fields: Mapping[str, str], default: rs.Problem) -> Link:
    """`example=NAME` may stand for the problem."""
    try:
        problem = load_preset(fields["example"]) if "example" in fields else default
        problem = rs.loads(_unpacked(fields["problem"])) if "problem" in fields else problem
        typed = dict(json.loads(_unpacked(fields["typed"]))) if "typed" in fields else None
    except rs.ProblemError:
        raise
    except (ValueError, TypeError, RecursionError, zlib.error):
        raise rs.ProblemError(
            "", "It is cut short, damaged or too long. Ask for it again, or for the file."
        ) from None
    run = read("run", values.whole(0, MAX_RUNS), fields["run"]) if "run" in fields else None
    return Link(problem, read_seed(fields.get("seed", 1)), run, fields.get("tab", "Watch"), typed)
