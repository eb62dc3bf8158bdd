"""Candidates side by side, and who is best if the data can tell."""

import math
import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

from ..methods.outcome import FEW_RUNS
from ..plans.database.writing import read_study
from ..plans.execution import Execution
from ..plans.plan import Candidate
from ..problem.caution import Caution, codes, sentences
from ..problem.wording import readable, scientific
from ..running.result import Result
from . import trends

SURE = 2.5  # standard errors


@dataclass(frozen=True, eq=False)
class Comparison:
    """In a sweep, `swept` is its key, and each label comes once for each value."""

    candidates: tuple[Candidate, ...]
    swept: str | None = None

    @property
    def results(self) -> tuple[Result, ...]:
        return tuple(candidate.result for candidate in self.candidates)

    def series(self) -> dict[str, list[Candidate]]:
        labels = dict.fromkeys(candidate.label for candidate in self.candidates)
        return {label: [one for one in self.candidates if one.label == label] for label in labels}

    @cached_property
    def _ranking(self) -> tuple[str | None, str]:
        if self.swept is not None or len(self.candidates) < 2:
            return None, ""
        if len({_quantity(result) for result in self.results}) > 1:
            return None, "These candidates estimate different numbers, so none is the winner."
        if any(len(result.rows) < FEW_RUNS and result.status == "ok" for result in self.results):
            return None, f"No winner yet: each candidate needs at least {FEW_RUNS} runs."
        sound = [one for one in self.candidates if one.result.work and not one.result.doubted]
        if not sound:
            return (
                None,
                "No winner: no candidate's error can be trusted yet. Use more runs, or more replicas.",
            )
        for one, other in combinations(sound, 2):
            gap = (one.result.log_estimate or 0) - (other.result.log_estimate or 0)
            if abs(gap) > 4 * math.hypot(
                one.result.relative_error or 0, other.result.relative_error or 0
            ):
                cause = "At least one has not seen the runs that carry its mean, and the lower is the suspect."
                return (
                    None,
                    f"No winner: {one.label} and {other.label} disagree beyond their errors. {cause}",
                )
        best = min(sound, key=lambda one: one.result.work or 0)
        # A doubted sample most often understates its variance, so being dearer than the best still counts against it.
        rivals = sorted(
            (one for one in self.candidates if one is not best and one.result.work), key=_work
        )
        for rival in rivals:
            if _work(rival) < _work(best):
                return (
                    None,
                    f"No winner: {rival.label} looks cheaper than {best.label}, but its error is in doubt.",
                )
            doubt = math.hypot(
                best.result.work_error, 0 if rival.result.doubted else rival.result.work_error
            )
            if math.log(_work(rival) / _work(best)) < SURE * doubt:
                return (
                    None,
                    f"Too close to call between {best.label} and {rival.label}. More runs may tell.",
                )
        margin = (
            f": the next needs about {readable(_work(rivals[0]) / _work(best), 2)} times the work"
            if rivals
            else ""
        )
        return best.label, f"The winner is {best.label}{margin}."

    @property
    def winner(self) -> str | None:
        """The label that needs the least work for a given accuracy, or None if the data cannot tell."""
        return self._ranking[0]

    @cached_property
    def trends(self) -> dict[str, trends.Trend]:
        """For each label of a sweep: the numbers to plot against its values, and what a fit to them says."""
        return {
            label: trends.trend(self.swept, series)
            for label, series in self.series().items()
            if self.swept
        }

    @property
    def rates(self) -> list[tuple[float, float, float]]:
        """After a sweep of the horizon: each candidate's threshold, its rate function, and the error of that."""
        fits = (
            (series[0].result.problem.event, self.trends.get(label))
            for label, series in self.series().items()
        )
        return [
            (event.threshold or 0, one.fit["rate"], one.fit["rate_error"])
            for event, one in fits
            if one and "rate" in one.fit
        ]

    @property
    def _reasons(self) -> list[Caution]:
        """Each stands once, after the candidates that it is about unless those are all."""
        about: dict[Caution, list[str]] = {}
        for candidate in self.candidates:
            for caution in map(Caution, candidate.result.cautions, candidate.result.warnings):
                about.setdefault(caution, []).append(self.title(candidate))
        reasons = []
        for (code, sentence), titles in about.items():
            about_all = len(titles) == len(self.candidates) > 1
            reasons.append(
                Caution(code, sentence if about_all else f"{' and '.join(titles)}: {sentence}")
            )
        return reasons

    @property
    def warnings(self) -> list[str]:
        return sentences(self._reasons)

    @property
    def cautions(self) -> list[str]:
        """A stable code for each of `warnings`."""
        return codes(self._reasons)

    def title(self, candidate: Candidate) -> str:
        value = "" if candidate.value is None else f"{self.swept} = {candidate.value:g}"
        return (
            ", ".join(
                filter(None, [candidate.label * (len(self.series()) > 1 or not value), value])
            )
            or "the study"
        )

    def table(self) -> list[list[str]]:
        """A heading and a row for each candidate, as people read them."""
        rows = [
            [
                "candidate",
                "runs",
                "estimate",
                "95% interval",
                "rel. variance",
                "ideal",
                "extinct",
                "steps for 10%",
            ]
        ]
        for candidate in self.candidates:
            result, ends = candidate.result, candidate.result.log10_interval
            splits = (
                result.problem.method.algorithm in ("ams", "fms")
                and result.log10_estimate is not None
            )
            numbers = (
                result.relative_variance,
                -(result.log_estimate or 0) if splits else None,
                result.work,
            )
            variance, ideal, work = map(_cell, numbers)
            estimate = (
                result.describe() + " ⚠" * result.doubted
                if result.status == "ok"
                else result.status
            )
            interval = " to ".join(scientific(end, 2) for end in ends) if ends else "–"
            extinct = f"{result.extinct_runs / len(result.rows):.0%}" if len(result.rows) else "–"
            rows.append(
                [
                    self.title(candidate),
                    f"{len(result.rows):,}",
                    estimate,
                    interval,
                    variance,
                    ideal,
                    extinct,
                    work,
                ]
            )
        if any(predicted := [result.predicted for result in self.results]):
            for row, cell in zip(rows, ["predicted", *map(_cell, predicted)], strict=True):
                row.insert(5, cell)
        return rows

    @property
    def verdict(self) -> str:
        named = len(self.series()) > 1
        findings = [
            f"{label}: " * named + trend.finding
            for label, trend in self.trends.items()
            if trend.finding
        ]
        return " ".join(findings) or self._ranking[1]

    def to_dict(self) -> dict[str, Any]:
        """What `raresim compare --json` and `raresim sweep --json` print."""
        return {
            "candidates": [
                {"label": label, "value": value, **result.to_dict(), "predicted": result.predicted}
                for label, value, result in self.candidates
            ],
            "swept": self.swept,
            "trends": {label: trend.to_dict() for label, trend in self.trends.items()},
            "winner": self.winner,
            "verdict": self.verdict,
            "warnings": self.warnings,
            "cautions": self.cautions,
        }


def _quantity(result: Result) -> Hashable:
    """What is estimated. At equilibrium the horizon is only the length of a run."""
    problem = result.problem
    event = (
        replace(problem.event, horizon=None)
        if problem.event.kind == "stationary"
        else problem.event
    )
    return event, replace(problem.model, window=None), problem.model_parameters


def _cell(number: float | None) -> str:
    return "–" if number is None else readable(number, 2 + (number < 1e3))


def _work(candidate: Candidate) -> float:
    return candidate.result.work or math.inf


def comparison_of(executions: Sequence[Execution], swept: str | None) -> Comparison:
    return Comparison(tuple(one.candidate() for one in executions), swept)


def load_study(source: str | os.PathLike[str] | bytes) -> Comparison:
    """What `out=` saved, from its path or its bytes. The runs of `run` are in `.results[0]`."""
    saved = read_study(source)
    return Comparison(saved.candidates, saved.swept)
