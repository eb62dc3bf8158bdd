"""The variants of a problem that a comparison or a sweep runs."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress

from ..methods import ALGORITHMS, algorithm_for, algorithms_for
from ..methods.populations.cloning import RAMP, TILT
from ..plans.plan import Variant
from ..problem import Problem, ProblemError, values
from ..problem.errors import quoted
from ..problem.keys import KEYS
from ..problem.settings import home_of, is_key, read
from ..scores.suiting import suited_score

MAX_CANDIDATES, MAX_VALUES = 6, 24
AS_TYPED = "as typed"  # the label of a candidate that changes nothing
SHORT_KEYS = {
    "N": "replicas",
    "k": "kill",
    "K": "temperatures",
    "R": "split",
    "T": "horizon",
    "ε": "epsilon",
}
Changes = str | Mapping[str, object]  # what makes one candidate of a problem
Candidates = Iterable[Changes] | Mapping[str, Changes]
Numbers = Iterable[float] | str


def setting_path(problem: Problem, text: str) -> str:
    """What `Problem.replace` calls a setting. A short key such as N yields to a parameter N."""
    table, dot, name = text.strip().rpartition(".")
    if table.lower() == "parameters" or (not table and name in problem.parameters):
        return text.strip()
    return table + dot + SHORT_KEYS.get(name, name)


def swept_key(problem: Problem, text: str) -> str:
    """The name that a sweep goes by. It has its table only if a parameter is named like a key."""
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


def changes_in(problem: Problem, text: str) -> dict[str, object]:
    """Read pieces like key=value, between semicolons. One with no key is an algorithm or score."""
    changes: dict[str, object] = {}
    for piece in map(str.strip, text.split(";")):
        if assignment := re.fullmatch(r"([\w.-]+)\s*=(?!=)(.*)", piece, re.DOTALL):
            key, value = assignment.groups()
            changes[setting_path(problem, key)] = value.strip().strip("\"'") or None
        elif piece in ALGORITHMS.names:
            changes["method.algorithm"] = piece
        elif piece:
            changes["method.score"] = piece
    return changes


def variants(
    problem: Problem, candidates: Candidates, key: str | None = None, swept: Numbers = ()
) -> list[Variant]:
    """One for each candidate; or with a key, for each candidate and each value that is swept."""
    labelled = _labelled(candidates)
    numbers: Iterable[float | None] = [None]
    if key is not None:
        swept_key(problem, key)  # refuses what cannot be swept
        key = setting_path(problem, key)
        numbers = _read_values(swept)
    found: list[Variant] = []
    for label, candidate in labelled:
        changes = changes_in(problem, candidate) if isinstance(candidate, str) else dict(candidate)
        varied = problem
        for value in numbers:
            if key:
                changes[key] = value
            # Each value replaces the last, so that a note on the key is given only once.
            varied = varied.replace(changes)
            found.append((label, value, varied))
    return found


def _labelled(candidates: Candidates) -> list[tuple[str, Changes]]:
    """Each candidate with a label. One that is taken gains the candidate's number."""
    given: list[tuple[str | None, Changes]]
    if isinstance(candidates, str):
        given = [(None, candidates)]
    elif isinstance(candidates, Mapping):
        given = list(candidates.items())
    else:
        given = [(None, candidate) for candidate in candidates]
    if not 1 <= len(given) <= MAX_CANDIDATES:
        message = f"Give from 1 to {MAX_CANDIDATES} candidates, not {len(given)}."
        raise ProblemError("candidates", message)
    labelled: list[tuple[str, Changes]] = []
    for number, (name, candidate) in enumerate(given, 1):
        label = _as_text(candidate) if name is None else str(name)
        label = label[:200] or AS_TYPED
        if any(label == earlier for earlier, _ in labelled):
            label += f" ({number})"
        labelled.append((label, candidate))
    return labelled


def _as_text(candidate: Changes) -> str:
    if isinstance(candidate, str):
        return candidate.strip()
    return "; ".join(f"{key}={value}" for key, value in dict(candidate).items())


def _read_values(swept: Numbers) -> list[float]:
    given = swept if isinstance(swept, str) else list(swept)
    numbers = read("values", lambda some: values.listed(some, values.real, MAX_VALUES), given)
    return sorted(set(numbers))


def rate_variants(
    problem: Problem, thresholds: Numbers | None, horizons: Numbers | None
) -> list[Variant]:
    """A candidate for each threshold, swept over the horizons."""
    event = problem.event
    if not problem.kind.has_threshold or event.threshold is None or event.horizon is None:
        message = "A rate function is for an observable over a horizon. Use the kind average."
        raise ProblemError("event.kind", message)
    if thresholds is None:
        thresholds = [event.threshold * share for share in (0.5, 0.75, 1)]
    if horizons is None:
        horizons = [event.horizon * share for share in (1, 1.5, 2)]
    levels = sorted(set(read("thresholds", values.reals, thresholds)))
    times = read("horizons", values.reals, horizons)
    if len(set(times)) < 2:
        raise ProblemError("horizons", "A rate is a slope, so give at least two horizons.")
    candidates = {
        f"threshold={level:.12g}": {"event.threshold": float(f"{level:.12g}")}
        | _shared_tilt(problem, level, max(times))
        for level in levels
    }
    return variants(problem, candidates, "event.horizon", times)


def _shared_tilt(problem: Problem, threshold: float, horizon: float) -> dict[str, object]:
    """The change that gives all of a threshold's horizons one tilt: the pilot's, at this one."""
    algorithm = algorithm_for(problem)
    if TILT.name not in algorithm.keys:
        return {}
    longest = problem.replace({"event.threshold": threshold, "event.horizon": horizon})
    chosen = algorithm.prepare(longest).method
    return {key.path: chosen[key] for key in (TILT, RAMP)}


def spelled(problem: Problem, key: str) -> str:
    """A key as it must be typed in this problem: with its table, if a parameter has its name."""
    return KEYS[SHORT_KEYS.get(key, key)].path if key in problem.parameters else key


def suggestions(problem: Problem) -> dict[str, list[str]]:
    """Candidates worth comparing, by what they vary."""
    method = problem.method
    fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
    keys = fitting[method.algorithm].keys if method.algorithm in fitting else ()
    found = {}
    if problem.scores and "score" in keys:
        found["Scores"] = list(problem.scores.values())[:MAX_CANDIDATES]
    found["Algorithms"] = [as_rival(problem, name) for name in list(fitting)[:MAX_CANDIDATES]]
    if "replicas" in keys:
        sizes = [size for size in (25, 100, 400) if size > method.kill]
        found["Replicas N"] = [f"{spelled(problem, 'N')}={size}" for size in sizes]
    if "kill" in keys:
        kills = {1} | {max(method.replicas * tenths // 10, 1) for tenths in (1, 5, 9)}
        found["Kill k"] = [f"{spelled(problem, 'k')}={kill}" for kill in sorted(kills)]
    if "split" in keys:
        found["Scale of ξ"] = [f"score_scale={scale}" for scale in (0.8, 0.95, 1)]
    return found


def as_rival(problem: Problem, algorithm: str) -> str:
    """The candidate that gives an algorithm a fair chance: with a score that suits it.

    At equilibrium, one particle must run K times as long as K temperatures do.
    """
    if problem.kind.has_paths:
        score = None
        if algorithm != problem.method.algorithm:
            with suppress(ProblemError):  # running it tells why
                score = suited_score(problem.replace({"method.algorithm": algorithm}))
        return f"{algorithm}; {spelled(problem, 'score')}={score}" if score else algorithm
    if "temperatures" in algorithms_for(problem.event.kind, problem.model.dynamics)[algorithm].keys:
        return algorithm
    horizon = len(problem.method.ladder) * (problem.event.horizon or 0)
    return f"{algorithm}; {spelled(problem, 'horizon')}={horizon:g}"
