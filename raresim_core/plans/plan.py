"""What is to be run, and what came of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..engine.streams import MAX_SEED
from ..methods import algorithm_of
from ..problem import Problem, values
from ..problem.errors import Caution
from ..problem.settings import read
from ..running.choice import Choice
from ..running.ensemble import MAX_RUNS, read_runs
from ..running.result import Result
from ..sources import Release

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
    tuned: dict[str, object] | None = None  # of a saved study: see `tuned_settings`


class Candidate(NamedTuple):
    """One row of a `Comparison`.

    Attributes:
        label: What it is called.
        value: That of the key that is swept, or None.
        result: Its runs.

    Examples:
        >>> result = rs.run(rs.load("double-well"), runs=3, seed=1)
        >>> rs.Comparison((rs.Candidate("mine", None, result),)).table()[1][:2]
        ['mine', '3']
    """

    label: str
    value: float | None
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


def differences(one: Problem, other: Problem) -> dict[str, object]:
    """The keys that change the runs and are not the same in both, with their values in `other`."""
    mine, theirs, found = one.to_dict(), other.to_dict(), {}
    for table in ("model", "parameters", "event", "method", "table"):
        left, right = mine.get(table, {}), theirs.get(table, {})
        for key in left | right:
            if repr(left.get(key)) != repr(right.get(key)):
                found[f"{table}.{key}"] = right.get(key)
    return found


def tunable_keys(problem: Problem) -> set[str]:
    return {f"method.{key}" for key in algorithm_of(problem).keys if key != "score"}


def tuned_settings(planned: Problem, prepared: Problem) -> dict[str, object]:
    """What pilots chose besides the score: levels, bins, a tilt."""
    own = tunable_keys(planned)
    return {key: value for key, value in differences(planned, prepared).items() if key in own}


def first_difference(one: Problem, other: Problem) -> str | None:
    return next(iter(differences(one, other)), None)


# Which release made which of a study's runs.

Releases = Mapping[int, Release]  # by the index of the first run that each made


def release_notes(releases: Releases, runs: int) -> tuple[Caution, ...]:
    makers = [(first, release) for first, release in sorted(releases.items()) if first < runs]
    if len({release for _, release in makers}) < 2:
        return ()
    (_, earlier), (first, later) = makers[-2:]
    sentence = (
        f"This study was resumed with another release: raresim {later} made the runs after the "
        f"first {first:,}, and {earlier} those before. The new runs may differ from those of an "
        "unbroken study, and the mean mixes both. If the numbers have been corrected in between, "
        "start a new study."
    )
    return (Caution("other-release", sentence),)
