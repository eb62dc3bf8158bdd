"""What follows from a change to the list of variables, so that it breaks no other field."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from raresim_core import ProblemError
from raresim_core.problem import WEIGHTS, Dynamics, values
from raresim_core.problem.dynamics import FRICTION, MASS
from raresim_core.problem.keys import KEYS

from .names import mentioned, renamed, stem
from .texts import as_text, drift_texts

Entry = TypeVar("Entry")
Names = tuple[str, ...]


def new_names(old: Names, new: Names, dynamics: Dynamics) -> dict[str, str]:
    """A name that goes is renamed to the one that comes in its place. A reordering renames none."""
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
