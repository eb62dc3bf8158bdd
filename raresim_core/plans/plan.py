"""What is to be run, and what came of it."""

from collections.abc import Sequence
from typing import NamedTuple

from ..engine.streams import MAX_SEED
from ..problem import Problem, values
from ..problem.settings import read
from ..running.arguments import MAX_RUNS, read_runs
from ..running.choice import Choice
from ..running.result import Result

MIN_RUNS = 50

# A label, the value of the key that is swept, and the problem that has it.
Variant = tuple[str, float | None, Problem]


class Plan(NamedTuple):
    """The runs of one problem: up to a count, or until a relative error is reached."""

    problem: Problem
    seed: int
    runs: int  # the most, if there is an error to reach
    until_error: float | None = None
    min_runs: int = 0
    label: str = ""
    value: float | None = None  # of the key that is swept
    # Once pilot runs have chosen the score of `problem`: the problem as it was, and their choice.
    asked: Problem | None = None
    choice: Choice | None = None


class Candidate(NamedTuple):
    """The result of a plan, under the plan's label."""

    label: str
    value: float | None  # of the key that is swept
    result: Result


def make_plans(
    variants: Sequence[Variant],
    runs: int,
    seed: int,
    until_error: float | str | None = None,
    min_runs: int = MIN_RUNS,
) -> list[Plan]:
    """A plan for each variant. Variant i takes the seed `seed + i`."""
    error = None if until_error is None else read("until_error", values.positive, until_error)
    min_runs = read("min_runs", values.whole(2, MAX_RUNS), min_runs)
    runs = read_runs(runs)
    return [
        Plan(problem, (seed + index) % (MAX_SEED + 1), runs, error, min_runs, label, value)
        for index, (label, value, problem) in enumerate(variants)
    ]


def first_difference(one: Problem, other: Problem) -> str | None:
    """The first key that changes the runs, and is not the same in both problems."""
    mine, theirs = one.to_dict(), other.to_dict()
    for table in ("model", "parameters", "event", "method", "table"):
        left, right = mine.get(table, {}), theirs.get(table, {})
        for key in left | right:
            if repr(left.get(key)) != repr(right.get(key)):
                return f"{table}.{key}"
    return None
