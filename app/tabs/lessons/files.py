"""A lesson is a TOML file: a title, and steps that each set the controls and say what to watch."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import numpy as np

import raresim_core as rs
from raresim_core.methods import algorithm_for
from raresim_core.problem import (
    MAX_BYTES,
    file_name,
    load_preset,
    parse_toml,
    quoted,
    suggestion,
    values,
)
from raresim_core.problem.files import decoded, read_bytes
from raresim_core.problem.settings import FORMAT, known_keys, read
from raresim_core.running import read_seed

from ...controls.transport import SPEEDS
from ...session.limits import require_within_limits
from ...style.theme import ASSETS
from ..compare.presets import presets_for
from ..compare.tasks import FIELDS, KINDS, Request

MAX_STEPS = 40
STEP_KEYS = (
    "text",
    "ask",
    "example",
    "problem",
    "set",
    "seed",
    "tab",
    "speed",
    "study",
    "fields",
    "plots",
    "zoom",
    "goal",
    "claims",
)
# What a step may choose, by tab: the titles of plots, and in Watch the verdict too.
PLOTS = {
    "Watch": "verdict, landscape, loss, level progression, genealogy, leading replica, profiles, "
    "particles, population, tree, running mean, product potential, symmetrised potential, "
    "weighted histogram, running estimate, visits, walkers, weight in each bin, flux, "
    "arrived weight, replicas, spread",
    "Judge": "landscape, loss, variance by level, score against committor, rounds, two clones",
    "Compare": "every run, histograms, running mean, work for 10% accuracy, estimates, "
    "relative variance, rarity, decay rate, work a run, arrhenius plot, "
    "reactive paths, durations, at the end, every threshold, return times, rate function, "
    "generating function, iterations, law of the estimate, variance",
}


class Step(NamedTuple):
    text: str
    ask: str
    problem: rs.Problem
    seed: int
    tab: str
    speed: str
    study: str
    fields: dict[str, str]
    plots: tuple[str, ...]  # all, if it is empty
    zoom: np.ndarray | None  # [across or up, low or high], of the first plot
    goal: float | None  # the share of U(x0, B) that the reader's score may lose
    claims: list[Mapping[str, object]]  # what the text says of the numbers, for the tests to check


class Lesson(NamedTuple):
    title: str
    steps: list[Step]
    id: str  # in a link: a digest of its file, after its title if the server offers it
    file: str | None  # if a visitor opened it, since then a link must carry it


def _among(key: str, given: object, options: Collection[str]) -> str:
    spellings = {option.lower(): option for option in options}
    word = read(key, values.text, given)
    if word.lower() not in spellings:
        cause = f"{quoted(word)} is not known.{suggestion(word, options)}"
        raise rs.ProblemError(key, f"{cause} Use one of {', '.join(options)}.")
    return spellings[word.lower()]


def _plots(given: object, tab: str) -> tuple[str, ...]:
    names = given if isinstance(given, list) else [given]
    return tuple(_among("plots", name, PLOTS[tab].split(", ")) for name in names)


def _zoom(given: object) -> np.ndarray:
    if not isinstance(given, list) or len(given) != 2:
        raise rs.ProblemError("zoom", "Give two ranges, across and up, as in [[-1, 1], [0, 2]].")
    return np.array([read("zoom", values.interval, ends) for ends in given])


def _require_within_limits(step: Step) -> None:
    require_within_limits(step.problem)
    if step.study:
        texts = dict.fromkeys(FIELDS, "") | presets_for(step.problem)[step.study] | step.fields
        KINDS[texts["kind"]].task(Request(step.problem, step.seed, texts, require_within_limits))


def _step(given: object, base: rs.Problem | None) -> tuple[Step, rs.Problem]:
    """A step without a problem of its own takes the last one, but not the last step's `set`."""
    step = known_keys("steps", given, STEP_KEYS)
    base = load_preset(read("example", values.word, step["example"])) if "example" in step else base
    base = rs.Problem(step["problem"]) if "problem" in step else base
    if base is None or "text" not in step:
        raise rs.ProblemError(
            "steps", "A step needs a text, and the first an example or a problem. Add it."
        )
    if not isinstance(changes := step.get("set", {}), Mapping):
        raise rs.ProblemError("set", "This must be a table, such as { epsilon = 0.1 }.")
    problem = base.replace(changes)
    algorithm_for(problem)
    study = _among("study", step["study"], presets_for(problem)) if "study" in step else ""
    fields = known_keys("fields", step.get("fields", {}), list(FIELDS))
    tab = _among("tab", step.get("tab", "Compare" if study else "Watch"), PLOTS)
    text = partial(read, "text", values.text)
    return Step(
        text=text(step["text"]),
        ask=text(step.get("ask", "")),
        problem=problem,
        seed=read_seed(step.get("seed", 1)),
        tab=tab,
        speed=_among("speed", step.get("speed", "1 ×"), [*SPEEDS, "paused"]),
        study=study,
        fields={name: text(entry) for name, entry in fields.items()},
        plots=_plots(step.get("plots", []), tab),
        zoom=_zoom(step["zoom"]) if "zoom" in step else None,
        goal=read("goal", values.share, step["goal"]) if "goal" in step else None,
        claims=step.get("claims", []),
    ), base


def read_lesson(content: bytes) -> Lesson:
    """Read and check a lesson's file.

    A step that the page would refuse is refused now, and not in front of a class.
    """
    given = known_keys("", parse_toml(content), ("format", "title", "steps"))
    read("format", values.whole(1, FORMAT), given.get("format", FORMAT))
    if not isinstance(given.get("steps"), list) or not 1 <= len(given["steps"]) <= MAX_STEPS:
        raise rs.ProblemError(
            "steps",
            f"A lesson has from 1 to {MAX_STEPS} tables headed [[steps]]. Add or remove some.",
        )
    steps, base = list[Step](), None
    for entry in given["steps"]:
        try:
            step, base = _step(entry, base)
            _require_within_limits(step)
        except rs.ProblemError as error:
            raise error.under(f"step {len(steps) + 1}, {error.key}".rstrip(", ")) from None
        steps.append(step)
    title, text = read("title", values.text, given.get("title", "Untitled"))[:80], decoded(content)
    return Lesson(title, steps, sha256(text.encode(errors="replace")).hexdigest()[:8], text)


def _offered(path: Path) -> Lesson:
    try:
        lesson = read_lesson(read_bytes(path, MAX_BYTES))
    except rs.ProblemError as error:
        raise error.under(f"lesson {file_name(path)}, {error.key}".rstrip(", ")) from None
    words = "-".join(re.findall(r"[^\W_]+", lesson.title.lower()))
    return lesson._replace(id=f"{words}.{lesson.id}", file=None)


def find_lesson(among: Sequence[Lesson], wanted: str) -> int | None:
    """The place of the one with this id; or else of the only one that is offered with its title.

    So a link outlives a correction to the lesson's file.
    """
    ids, title = [lesson.id for lesson in among], wanted.rpartition(".")[0]
    if wanted in ids:
        return ids.index(wanted)
    namesakes = [place for place, one in enumerate(ids) if one.rpartition(".")[0] == title]
    return namesakes[0] if title and len(namesakes) == 1 else None


@cache
def lessons() -> list[Lesson]:
    """The lessons on offer. Those that `raresim serve --lesson` named come first."""
    own = filter(None, os.environ.get("RARESIM_LESSONS", "").split(os.pathsep))
    ours = sorted(ASSETS.glob("lessons/*.toml"), key=lambda path: int(path.name.partition("-")[0]))
    return [_offered(path) for path in (*map(Path, own), *ours)]
