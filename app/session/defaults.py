"""Texts that make a newly chosen event or dynamics work at once. Nothing typed is replaced."""

import math
from collections.abc import Mapping
from contextlib import suppress

from raresim_core import Problem, ProblemError
from raresim_core.methods import algorithms_for
from raresim_core.problem import Bounds, Dynamics, EventKind, values
from raresim_core.problem.geometry.frame import frame

THRESHOLD_SCORES = ("timed", "vanilla")  # they mean nothing without a threshold


def _part_way(start: float, end: float, share: float) -> float:
    """A round number, with enough digits to tell it from the start."""
    gap = share * (end - start)
    further_digits = int(math.log10(max(abs(start / gap), 1))) if gap else 0
    return float(f"{start + gap:.{3 + further_digits}g}")


def _typed_start(problem: Problem, text: str) -> float:
    """Of the first variable. It may be ahead of the problem, which is the last that worked."""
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
    """`problem` is the last that worked."""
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
