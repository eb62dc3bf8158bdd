"""A saved study, as the problem and the fields that would make it again."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import raresim_core as rs
from raresim_core.plans import Plan, Releases, Saved, Variant, differences
from raresim_core.problem.keys import KEYS
from raresim_core.problem.settings import home_of
from raresim_core.running import finer_problems
from raresim_core.studies import candidates

from ...session.texts import as_text
from .presets import LIMIT, OPENED, Texts
from .tasks import Request, asked, named


class Stored(NamedTuple):
    """One candidate in the file."""

    plan: Plan
    releases: Releases
    runs: rs.Result

    def result(self) -> rs.Result:
        return self.runs

    @property
    def is_done(self) -> bool:
        is_precise = (self.runs.relative_error or math.inf) <= (self.plan.until_error or 0)
        return len(self.runs.rows) >= self.plan.runs or self.runs.status != "ok" or is_precise


class Filling(NamedTuple):
    problem: rs.Problem
    title: str
    texts: Texts


def stored(saved: Saved) -> list[Stored]:
    found = (one.result for one in saved.candidates)
    return list(map(Stored, saved.plans, saved.releases, found))


def _are_those(variants: Sequence[Variant], plans: Sequence[Plan]) -> bool:
    return len(variants) == len(plans) and all(
        value == plan.value and not differences(problem, asked(plan))
        for (_, value, problem), plan in zip(variants, plans, strict=True)
    )


def _candidate(problem: rs.Problem, plans: Sequence[Plan], key: str | None) -> tuple[str, bool]:
    """The text for the plans of one label, and whether it stays within this model and event."""
    label, numbers = plans[0].label, [plan.value or 0 for plan in plans]
    text = "" if label == candidates.AS_TYPED else label
    with suppress(rs.ProblemError):
        if " | " not in text and _are_those(
            candidates.variants(problem, [text], key, numbers), plans
        ):
            return text, True
    [(_, _, first)] = candidates.variants(problem, [""], key, numbers[:1])
    changes = differences(first, asked(plans[0]))
    text = "; ".join(f"{path}={as_text(value)}" for path, value in changes.items())
    return named(label, text), all(path.startswith("method.") for path in changes)


def _filling(problem: rs.Problem, saved: Saved, must_fit: bool) -> Filling | None:
    plans, key = saved.plans, saved.swept
    texts = {"runs": str(plans[0].runs), "until_error": as_text(plans[0].until_error or None)}
    if key == "dt" and problem.dynamics.diffuses and _are_those(finer_problems(problem), plans):
        return Filling(problem, LIMIT, texts)
    labels = dict.fromkeys(plan.label for plan in plans)
    series = [[plan for plan in plans if plan.label == label] for label in labels]
    key = candidates.spelled(problem, key) if key and key in KEYS else key
    pieces, fits = zip(*(_candidate(problem, some, key) for some in series), strict=True)
    texts["candidates"] = " | ".join(pieces)
    if key:
        texts |= {"key": key, "values": as_text([plan.value for plan in series[0]], bare=True)}
    given = Request(problem, plans[0].seed, texts, lambda _: None).candidates()
    variants = candidates.variants(problem, given, key, texts.get("values", ""))
    if (all(fits) or not must_fit) and _are_those(variants, plans):
        return Filling(problem, OPENED["Sweep" if key else "Candidates"], texts)
    return None


def _likely_base(plans: Sequence[Plan]) -> rs.Problem:
    """The first candidate's problem, with what its label changed as the others have it."""
    first = asked(plans[0])
    changed = [candidates.changes_in(first, plan.label) for plan in plans]
    homes = [{".".join(home_of(path, first.parameters)) for path in some} for some in changed]
    undone = {
        path: value
        for plan, own in zip(plans, homes, strict=True)
        for path, value in differences(first, asked(plan)).items()
        if path in homes[0] - own
    }
    return first.replace(undone)


def filling(saved: Saved, own: rs.Problem) -> Filling | None:
    """The problem and the fields of a saved study.

    With the visitor's own problem if the study is of that, or else with one from the file. None if
    no fields can tell its candidates apart, as with two tables for scores.
    """
    bases = [own, asked(saved.plans[0])]
    with suppress(rs.ProblemError):  # a label need not be made of changes
        bases.insert(1, _likely_base(saved.plans))
    for problem in bases:
        with suppress(rs.ProblemError):
            if found := _filling(problem, saved, must_fit=problem is own):
                return found
    return None
