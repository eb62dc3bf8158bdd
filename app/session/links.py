"""The address holds the whole problem: ?problem=…&seed=…, and further fields where they apply.

`problem` is the problem file, compressed with zlib, in URL-safe base64. `typed` is likewise the
fields, as JSON, present only while they hold a fault, and `study` is Compare's fields. `lesson=2.3`
is a step, and `own` is the packed query of what leaving the lesson gives back. `run` is the run
that is watched; in a replay, `of` is the packed query of its candidate, with a `label`. A link is
checked exactly as a file is.
"""

import json
import zlib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

import raresim_core as rs
from raresim_core.problem import values
from raresim_core.problem.loading import MAX_BYTES, load_preset
from raresim_core.problem.settings import read
from raresim_core.running.arguments import MAX_RUNS, read_seed

from .settings import Watched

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
    study: Mapping[str, str] | None = None
    lesson: tuple[int, int] | None = None
    own: "Link | None" = None
    candidate: Watched | None = None


def _packed(text: str) -> str:
    return urlsafe_b64encode(zlib.compress(text.encode(errors="replace"), 9)).decode().rstrip("=")


def _unpacked(text: str) -> bytes:
    unpacker = zlib.decompressobj()
    content = unpacker.decompress(urlsafe_b64decode(text + "=="), MAX_BYTES + 1)
    if not unpacker.eof or len(text) > MAX_LENGTH:
        raise ValueError
    return content


def query(link: Link) -> str | None:
    """None if it would be too long, even without its extras."""
    problem = link.problem
    if problem.table and problem.score_name != "table":
        problem = problem.replace(table=None)
    if problem.table is not None and problem.table.values.size > 5 * MAX_LENGTH:
        return None
    own = query(link.own) if link.own else None
    run, of = link.run, None
    if (candidate := link.candidate) is not None:
        if inner := query(Link(candidate.problem, candidate.seed)):
            of = _packed(f"{inner}&{urlencode({'label': candidate.label})}")
        else:
            run = None
    fields = {
        "problem": _packed(problem.to_toml()),
        "seed": link.seed,
        "run": run,
        "of": of,
        "tab": None if link.tab == "Watch" else link.tab,
        "typed": _packed(json.dumps(link.typed)) if link.typed else None,
        "study": _packed(json.dumps(link.study)) if link.study else None,
        "lesson": f"{link.lesson[0] + 1}.{link.lesson[1] + 1}" if link.lesson else None,
        "own": _packed(own) if own else None,
    }
    for extra in ("own", "of", "study", "typed", ""):
        given = {name: value for name, value in fields.items() if value is not None}
        if len(text := "?" + urlencode(given)) <= MAX_LENGTH:
            return text
        if fields.pop(extra, None) and extra == "of":
            del fields["run"]
    return None


def fields_of(text: str) -> dict[str, str]:
    return dict(parse_qsl(text.removeprefix("?")))


def read_link(fields: Mapping[str, str], default: rs.Problem) -> Link:
    """`example=NAME` may stand for the problem."""
    typed, study, lesson, own, candidate = None, None, None, None, None
    try:
        problem = load_preset(fields["example"]) if "example" in fields else default
        problem = rs.loads(_unpacked(fields["problem"])) if "problem" in fields else problem
        if "typed" in fields:
            typed = dict(json.loads(_unpacked(fields["typed"])))
        if "study" in fields:
            given = dict(json.loads(_unpacked(fields["study"])))
            study = {str(name): str(text) for name, text in given.items()}
        if "lesson" in fields:
            number, _, step = fields["lesson"].partition(".")
            lesson = int(number) - 1, int(step or 1) - 1
        if "own" in fields:
            inner = fields_of(_unpacked(fields["own"]).decode())
            inner.pop("own", None)
            own = read_link(inner, default)
        if "of" in fields:
            inner = fields_of(_unpacked(fields["of"]).decode())
            studied = rs.loads(_unpacked(inner.get("problem", "")))
            candidate = Watched(
                studied, read_seed(inner.get("seed", 1)), inner.get("label", "")[:200]
            )
    except rs.ProblemError:
        raise
    except (ValueError, TypeError, RecursionError, zlib.error):
        raise rs.ProblemError(
            "", "It is cut short, damaged or too long. Ask for it again, or for the file."
        ) from None
    run = read("run", values.whole(0, MAX_RUNS), fields["run"]) if "run" in fields else None
    seed, tab = read_seed(fields.get("seed", 1)), fields.get("tab", "Watch")
    return Link(problem, seed, run, tab, typed, study, lesson, own, candidate)
