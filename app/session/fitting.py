"""Fit the other fields to a new event, dynamics or list of variables, so that none breaks."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from raresim_core import Problem, ProblemError
from raresim_core.methods import algorithms_for
from raresim_core.problem import WEIGHTS, Bounds, Dynamics, EventKind, values
from raresim_core.problem.dynamics import FRICTION, MASS
from raresim_core.problem.geometry.frame import frame
from raresim_core.problem.keys import KEYS

from .texts import as_text, drift_texts, mentioned, renamed, stem

# What follows from a change to the list of variables, so that it breaks no other field.

Entry = TypeVar("Entry")
Names = tuple[str, ...]


def new_names(old: Names, new: Names, dynamics: Dynamics) -> dict[str, str]:
    """The new name of each renamed variable.

    A name that goes is renamed to the one that comes in its place. A reordering renames none.
    """
    before, after = [*map(stem, old)], [*map(stem, new)]
    found = {
        was: now
        for was, now in zip(before, after, strict=False)
        if was not in after and now not in before
    }
    velocities = dynamics.velocities(found), dynamics.velocities(found.values())
    return found | dict(zip(*velocities, strict=True))


def rewritten(
    texts: Mapping[str, Any], declared: Names, renaming: Mapping[str, str]
) -> dict[str, Any]:
    """The texts that may hold formulas, in the new names."""
    names = texts.keys() & KEYS.keys() - {"variables", WEIGHTS.name}
    found: dict[str, Any] = {
        name: renamed(texts[name], declared, renaming)
        for name in names
        if KEYS[name].read is not values.word
    }
    return found | {
        "drifts": [renamed(text, declared, renaming) for text in texts["drifts"]],
        "set_aside": renamed(texts["set_aside"], declared, renaming),
        "scores": {
            label: renamed(text, declared, renaming) for label, text in texts["scores"].items()
        },
    }


def refitted(
    texts: Mapping[str, Any], old: Names, new: Names, reach: float, dynamics: Dynamics
) -> dict[str, Any]:
    """The lists with an entry for each variable, and the scores whose variables are all left.

    `old` is already in the new names.
    """

    def moved(entries: Sequence[Entry], fresh: Sequence[Entry]) -> list[Entry]:
        known = dict(zip(old, entries, strict=False))
        return [known.get(stem(name), other) for name, other in zip(new, fresh, strict=True)]

    gone = set(old) - set(map(stem, new))
    gone |= set(dynamics.velocities(gone))
    declared = (*old, *gone, *texts["parameters"])
    found: dict[str, Any] = {
        "scores": {
            label: text
            for label, text in texts["scores"].items()
            if gone.isdisjoint(mentioned(text, declared))
        }
    }
    drifts = texts["drifts"]
    with suppress(ProblemError):
        drifts = drifts if len(drifts) >= len(old) else values.formulas(drifts[0])
        if len(drifts) >= len(old):
            found["drifts"] = drift_texts(moved(drifts, [f"-{stem(name)}" for name in new]))
    with suppress(ProblemError):
        start = values.start(texts["start"])
        if not isinstance(start, values.ByName):
            found["start"] = as_text(moved(start, [0.0] * len(new)), bare=True)
    with suppress(ProblemError):
        window = values.intervals(texts["window"])
        found["window"] = as_text(moved(window, [(-reach, reach)] * len(new)))
    for name in ("sigma", MASS.name, FRICTION.name):
        with suppress(ProblemError):
            entries = KEYS[name].read(texts[name])
            if isinstance(entries, tuple) and len(entries) == len(old) > 1:
                found[name] = as_text(moved(entries, ["1"] * len(new)))
    return found


# Texts that make a newly chosen event or dynamics work at once. Nothing typed is replaced.

THRESHOLD_SCORES = ("timed", "vanilla")  # they mean nothing without a threshold


def _part_way(start: float, end: float, share: float) -> float:
    """A round number, with enough digits to tell it from the start."""
    gap = share * (end - start)
    further_digits = int(math.log10(max(abs(start / gap), 1))) if gap else 0
    return float(f"{start + gap:.{3 + further_digits}g}")


def _typed_start(problem: Problem, text: str) -> float:
    """The first variable's start as typed, which may be newer than the last sound problem."""
    with suppress(ProblemError):
        start = values.start(text)
        if not isinstance(start, values.ByName) and isinstance(start[0], float):
            return start[0]
    return problem.model.start[0]


def bounds_of(problem: Problem, variables: tuple[str, ...], typed_start: str = "") -> Bounds:
    model, start = problem.model, _typed_start(problem, typed_start)
    low, high = frame(problem)[0]
    if not low < start < high:
        reach = max(high - low, abs(start)) / 2
        low, high = start - reach, start + reach
    return Bounds(
        variables=model.variables if model.fields else variables,
        behind=_part_way(start, low, 0.3),
        ahead=_part_way(start, high, 0.6),
        dt=model.dt or 0.01,
    )


def missing_texts(
    problem: Problem,
    variables: tuple[str, ...],
    kind: EventKind,
    dynamics: Dynamics,
    texts: Mapping[str, str],
) -> dict[str, str]:
    """Texts for the fields that a new event or dynamics needs.

    `problem` is the last that worked.
    """
    bounds = bounds_of(problem, variables, texts["start"])
    starting = dynamics.starting_texts(bounds) | kind.starting_texts(bounds)
    empty = {name for name, text in texts.items() if not text.strip()}
    found = {name: text for name, text in starting.items() if name in empty}
    if dynamics.needs_epsilon and "epsilon" in empty:
        found["epsilon"] = "1"

    fitting = algorithms_for(kind.name, dynamics.name)
    if fitting and texts["algorithm"] not in fitting:
        found["algorithm"] = next(iter(fitting))
    lost_its_meaning = texts["score"] in THRESHOLD_SCORES and not kind.has_threshold
    if kind.has_paths and ("score" in empty or lost_its_meaning):
        found["score"] = starting.get("score", bounds.variables[0])
    return found
