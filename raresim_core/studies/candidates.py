"""The variants of a problem that a comparison or a sweep runs."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..methods import ALGORITHMS, algorithms_for
from ..problem import Problem, ProblemError, values
from ..problem.errors import quoted
from ..problem.keys import KEYS
from ..problem.settings import home_of, is_key, read

MAX_CANDIDATES, MAX_VALUES = 6, 24
SHORT_KEYS = {
    "N": "replicas",
    "k": "kill",
    "K": "temperatures",
    "R": "split",
    "T": "horizon",
    "ε": "epsilon",
}
Candidates = Iterable[str | Mapping[str, Any]] | Mapping[str, str | Mapping[str, Any]]


def setting_path(problem: Problem, text: str) -> str:
    """What `Problem.replace` calls a setting. A short key such as N gives way to a parameter of that name."""
    table, dot, name = text.strip().rpartition(".")
    if table.lower() == "parameters" or (not table and name in problem.parameters):
        return text.strip()
    return table + dot + SHORT_KEYS.get(name, name)


def swept_key(problem: Problem, text: str) -> str:
    """What a sweep is known by: a key's or a parameter's own name, or its full one if that could be taken for a key."""
    table, name = home_of(setting_path(problem, text), problem.parameters)
    if table == "parameters" and name in problem.parameters:
        return f"parameters.{name}" if is_key(name) else name
    if name in KEYS and table == KEYS[name].table:
        return name
    if name in KEYS or name in problem.parameters:
        home = KEYS[name].table if name in KEYS else "parameters"
        raise ProblemError("key", f"There is no {name} under [{table[:40]}]. Write {home}.{name}.")
    known = ", ".join(["epsilon", "replicas", "kill", "dt", "horizon", *problem.parameters])
    raise ProblemError(
        "key", f"{quoted(text)} cannot be swept. Name a key or a parameter, such as {known}."
    )


def changes_in(problem: Problem, text: str) -> dict[str, Any]:
    """Pieces like key=value, between semicolons. A piece without a key is an algorithm's name, or else a score."""
    changes: dict[str, Any] = {}
    for piece in filter(None, map(str.strip, text.split(";"))):
        if found := re.fullmatch(r"([\w.-]+)\s*=(?!=)(.*)", piece, re.DOTALL):
            changes[setting_path(problem, found[1])] = found[2].strip().strip("\"'") or None
        else:
            changes[
                "method.algorithm" if piece in {one.name for one in ALGORITHMS} else "method.score"
            ] = piece
    return changes


def variants(
    problem: Problem, candidates: Candidates, key: str | None = None, swept: Iterable[float] = ()
) -> list[tuple[str, float | None, Problem]]:
    """A label, the value swept, and the problem, for each."""
    candidates = [candidates] if isinstance(candidates, str) else candidates
    labelled = list(
        candidates.items()
        if isinstance(candidates, Mapping)
        else ((None, one) for one in candidates)
    )
    if not 1 <= len(labelled) <= MAX_CANDIDATES:
        raise ProblemError(
            "candidates", f"Give from 1 to {MAX_CANDIDATES} candidates, not {len(labelled)}."
        )
    numbers: Iterable[float | None] = [None]
    if key is not None:
        swept_key(problem, key)
        key = setting_path(problem, key)
        given = swept if isinstance(swept, str) else list(swept)
        numbers = sorted(
            set(read("values", lambda some: values.listed(some, values.real, MAX_VALUES), given))
        )
    found: list[tuple[str, float | None, Problem]] = []
    for index, (label, candidate) in enumerate(labelled):
        changes = changes_in(problem, candidate) if isinstance(candidate, str) else dict(candidate)
        if label is None:
            label = (
                candidate.strip()
                if isinstance(candidate, str)
                else "; ".join(f"{k}={v}" for k, v in changes.items())
            )
        label = str(label)[:200] or "as typed"
        label += f" ({index + 1})" * any(label == other for other, *_ in found)
        varied = problem
        for value in numbers:
            # Each value replaces the last, so that a note on the key is given only once.
            varied = varied.replace(changes | ({key: value} if key else {}))
            found.append((label, value, varied))
    return found


def rate_variants(
    problem: Problem, thresholds: Any, horizons: Any
) -> list[tuple[str, float | None, Problem]]:
    event = problem.event
    if (
        event.kind not in ("average", "terminal")
        or event.threshold is None
        or event.horizon is None
    ):
        raise ProblemError(
            "event.kind",
            "A rate function is for an observable over a horizon. Use the kind average.",
        )
    thresholds = (
        [event.threshold * share for share in (0.5, 0.75, 1)] if thresholds is None else thresholds
    )
    horizons = [event.horizon * share for share in (1, 1.5, 2)] if horizons is None else horizons
    chosen = [
        f"threshold={value:.12g}"
        for value in sorted(set(read("thresholds", values.reals, thresholds)))
    ]
    if len(set(horizons := read("horizons", values.reals, horizons))) < 2:
        raise ProblemError("horizons", "A rate is a slope, so give at least two horizons.")
    labelled = {text: f"event.{text}" for text in chosen}
    return variants(problem, labelled, "event.horizon", horizons)


def spelled(problem: Problem, key: str) -> str:
    """A key as it must be typed in this problem: with its table, if a parameter has its name."""
    return KEYS[SHORT_KEYS.get(key, key)].path if key in problem.parameters else key


def suggestions(problem: Problem) -> dict[str, list[str]]:
    """Candidates worth comparing, by what they vary."""
    method, fitting = problem.method, algorithms_for(problem.event.kind, problem.model.dynamics)
    keys = fitting[method.algorithm].keys if method.algorithm in fitting else ()
    found = (
        {"Scores": list(problem.scores.values())[:MAX_CANDIDATES]}
        if problem.scores and "score" in keys
        else {}
    )
    found["Algorithms"] = list(fitting)
    if problem.event.kind == "stationary":
        # One particle for K times as long is the same work.
        found["Algorithms"][-1] += (
            f"; {spelled(problem, 'horizon')}={len(method.ladder) * (problem.event.horizon or 0):g}"
        )
    if "replicas" in keys:
        found["Replicas N"] = [
            f"{spelled(problem, 'N')}={size}" for size in (25, 100, 400) if size > method.kill
        ]
    if "kill" in keys:
        kills = sorted({1, *(method.replicas * tenths // 10 or 1 for tenths in (1, 5, 9))})
        found["Kill k"] = [f"{spelled(problem, 'k')}={kill}" for kill in kills]
    if "split" in keys:
        found["Scale of ξ"] = [f"score_scale={scale}" for scale in (0.8, 0.95, 1)]
    return found
