"""The address holds the whole problem: ?problem=…&seed=…, and further fields where they apply.

`problem` is the problem file, compressed with zlib, in URL-safe base64. `typed` is likewise the
texts that it does not hold, as JSON, and `study` is Compare's fields. `lesson=2.3` is a step,
`lesson_id` tells of which lesson, `lesson_file` is the packed lesson if a visitor opened it, and
`own` is the packed query of what leaving the lesson gives back. `run` is the run that is watched;
in a replay, `of` is the packed query of its candidate, with a `label`. What is too long for an
address, the browser keeps under the name `kept`. A link is checked exactly as a file is.
"""

import json
import zlib
from base64 import urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Mapping
from functools import partial
from hashlib import sha256
from secrets import token_hex
from typing import NamedTuple
from urllib.parse import parse_qsl, urlencode

import raresim_core as rs
from raresim_core.problem import MAX_BYTES, MAX_FILE_BYTES, load_preset, values
from raresim_core.problem.settings import read
from raresim_core.running import MAX_RUNS, read_seed

from .settings import State, Watched

MAX_LENGTH = 6000
MAX_KEPT = 2_000_000  # a browser stores some five million characters for a site
EXTRAS = ("own", "of", "lesson_file", "study", "typed")  # left out of a long link, in this order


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
    lesson_id: str | None = None
    lesson_file: str | None = None


def _packed(text: str) -> str:
    return urlsafe_b64encode(zlib.compress(text.encode(errors="replace"), 9)).decode().rstrip("=")


def _unpacked(text: str, longest: int) -> bytes:
    unpacker, most = zlib.decompressobj(), MAX_BYTES if longest == MAX_LENGTH else MAX_FILE_BYTES
    content = unpacker.decompress(urlsafe_b64decode(text + "=="), most + 1)
    if not unpacker.eof or len(text) > longest:
        raise ValueError
    return content


def whole_query(link: Link) -> str | None:
    """The query with nothing left out. None if it is too long even for the browser to keep."""
    problem = link.problem
    if problem.table and problem.score_name != "table":
        problem = problem.replace(table=None)
    if problem.table is not None and problem.table.values.size > MAX_KEPT // 10:
        return None
    own = whole_query(link.own) if link.own else None
    run, of = link.run, None
    if (candidate := link.candidate) is not None:
        if inner := whole_query(Link(candidate.problem, candidate.seed)):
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
        "lesson_id": link.lesson_id,
        "lesson_file": _packed(link.lesson_file) if link.lesson_file else None,
        "own": _packed(own) if own else None,
    }
    given = {name: str(value) for name, value in fields.items() if value is not None}
    return _shortened(given, MAX_KEPT)


def _shortened(fields: dict[str, str], longest: int) -> str | None:
    for extra in (*EXTRAS, ""):
        if len(text := "?" + urlencode(fields)) <= longest:
            return text
        if fields.pop(extra, None) and extra == "of":
            fields.pop("run", None)
    return None


def query(link: Link) -> str | None:
    """The query for others to open. None if it is too long, even without its extras."""
    whole = whole_query(link)
    return whole and _shortened(fields_of(whole), MAX_LENGTH)


def address(link: Link) -> tuple[str, str | None]:
    """The query for the address bar, and the whole one if the browser must keep that beside it."""
    whole = whole_query(link)
    if whole is None:
        return "?kept=nothing", None
    if len(whole) <= MAX_LENGTH:
        return whole, None
    short, name = _shortened(fields_of(whole), MAX_LENGTH), sha256(whole.encode()).hexdigest()[:12]
    return f"{short}&kept={name}" if short else f"?kept={name}", whole


def fields_of(text: str) -> dict[str, str]:
    return dict(parse_qsl(text.removeprefix("?")))


def read_link(fields: Mapping[str, str], default: rs.Problem, longest: int = MAX_LENGTH) -> Link:
    """The link that an address's fields stand for. `example=NAME` may stand for the problem."""
    if "kept" in fields and "problem" not in fields:
        message = "Its model is too large for a link, and this browser has not kept it."
        raise rs.ProblemError("", f"{message} Open its file.")
    typed, study, lesson, own, candidate, lesson_file = None, None, None, None, None, None
    unpacked = partial(_unpacked, longest=longest)
    try:
        problem = load_preset(fields["example"]) if "example" in fields else default
        problem = rs.loads(unpacked(fields["problem"])) if "problem" in fields else problem
        if "typed" in fields:
            typed = dict(json.loads(unpacked(fields["typed"])))
        if "study" in fields:
            given = dict(json.loads(unpacked(fields["study"])))
            study = {str(name): str(text) for name, text in given.items()}
        if "lesson" in fields:
            number, _, step = fields["lesson"].partition(".")
            lesson = int(number) - 1, int(step or 1) - 1
        if "lesson_file" in fields:
            lesson_file = unpacked(fields["lesson_file"]).decode()
        if "own" in fields:
            inner = fields_of(unpacked(fields["own"]).decode())
            inner.pop("own", None)
            own = read_link(inner, default, longest)
        if "of" in fields:
            inner = fields_of(unpacked(fields["of"]).decode())
            studied = rs.loads(unpacked(inner.get("problem", "")))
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
    link = Link(problem, seed, run, tab, typed, study, lesson, own, candidate)
    return link._replace(lesson_id=fields.get("lesson_id"), lesson_file=lesson_file)


# Undo and redo. `assets/history.js` keeps the browser's Back and Forward in step with it.

KEPT = 200


class Moment(NamedTuple):
    state: State
    tab: str
    lesson: tuple[int, int] | None = None  # the lesson and its step
    own: "Moment | None" = None  # what leaving the lesson gives back
    lesson_id: str | None = None
    lesson_file: str | None = None

    @property
    def work(self) -> object:
        """A change in this can be undone. To look at another tab is no change."""
        state = self.state
        return state.loaded, state.typed, state.replayed, state.candidate, state.study, self.lesson

    def link(self) -> Link:
        state = self.state
        own = self.own.link() if self.own else None
        return Link(
            state.problem,
            state.seed,
            state.replayed,
            self.tab,
            state.unsaved or None,
            state.study,
            self.lesson,
            own,
            state.candidate,
            self.lesson_id,
            self.lesson_file,
        )


class History:
    def __init__(self, first: Moment) -> None:
        self._moments = {0: first}
        self.name = token_hex(4)  # the browser may still have entries of an earlier one
        self.at = 0
        self.additions = 0

    @property
    def now(self) -> Moment:
        return self._moments[self.at]

    def has(self, index: int) -> bool:
        return index in self._moments

    def note(self, moment: Moment, continues: bool = False) -> None:
        """Add a moment to the history.

        One that `continues` the last change, as a moving slider does, is undone with it.
        """
        if moment.work != self.now.work and not continues:
            self.at, self.additions = self.at + 1, self.additions + 1
            kept = range(self.at - KEPT, self.at)
            self._moments = {index: old for index, old in self._moments.items() if index in kept}
        self._moments[self.at] = moment

    def go(self, index: int) -> Moment:
        self.at = index
        return self.now
