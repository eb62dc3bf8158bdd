"""The runs of one problem, which can stop and go on: up to a count, or until an error is reached."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..engine.streams import MAX_SEED
from ..problem import Problem, values
from ..problem.settings import read
from ..running.arguments import MAX_RUNS, read_runs
from ..running.result import Result

MIN_RUNS = 50


class Plan(NamedTuple):
    problem: Problem
    seed: int
    runs: int  # the most, if there is an error to reach
    until_error: float | None = None
    min_runs: int = 0
    label: str = ""
    value: float | None = None  # of the key that is swept


class Candidate(NamedTuple):
    label: str
    value: float | None  # of the key that is swept
    result: Result


def make_plans(
    problems: Sequence[tuple[str, float | None, Problem]],
    runs: int,
    seed: int,
    error: Any = None,
    least: Any = MIN_RUNS,
) -> list[Plan]:
    error = None if error is None else read("until_error", values.positive, error)
    least = read("min_runs", values.whole(2, MAX_RUNS), least)
    return [
        Plan(problem, (seed + place) % (MAX_SEED + 1), read_runs(runs), error, least, label, value)
        for place, (label, value, problem) in enumerate(problems)
    ]
