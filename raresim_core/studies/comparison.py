"""Candidates side by side, and who is best if the data can tell."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

from ..methods import MultilevelSplitting, algorithm_of
from ..methods.outcome import FEW_RUNS, rarity_of
from ..plans.database import Source, read_study
from ..plans.plan import Candidate
from ..plans.runner import diagnosed
from ..problem.errors import Caution, codes, sentences
from ..problem.wording import digits_within, log10_sizes, readable, scientific
from ..running.result import Result
from .trends import Trend, trend_of

# Which candidate needs the least work for a given accuracy, if the data can tell.

# Reasoned, not calibrated.
SURE = 2.5  # standard errors between the work of the winner and that of a rival
DISAGREEING = 4  # standard errors between two estimates


class Ranking(NamedTuple):
    winner: str | None
    verdict: str


def rank(candidates: Sequence[Candidate]) -> Ranking:
    if obstacle := _unfit_to_rank(candidates):
        return Ranking(None, obstacle)
    sound = [one for one in candidates if one.result.work and not one.result.doubted]
    if obstacle := _doubt_among(sound):
        return Ranking(None, obstacle)
    best = min(sound, key=_work)
    # A doubted sample most often understates its variance, so it is a rival too: being costlier
    # than the best still counts against it.
    rivals = sorted((one for one in candidates if one is not best and one.result.work), key=_work)
    for rival in rivals:
        if obstacle := _not_beaten(rival, best):
            return Ranking(None, obstacle)
    verdict = f"The winner is {best.label}"
    if rivals:
        margin = readable(_work(rivals[0]) / _work(best), 2)
        verdict += f": the next needs about {margin} times the work"
    return Ranking(best.label, f"{verdict}.")


def _unfit_to_rank(candidates: Sequence[Candidate]) -> str | None:
    results = [candidate.result for candidate in candidates]
    if len({_quantity(result) for result in results}) > 1:
        return "These candidates estimate different numbers, so none is the winner."
    if any(len(result.rows) < FEW_RUNS and result.status == "ok" for result in results):
        return f"No winner yet: each candidate needs at least {FEW_RUNS} runs."
    return None


def _doubt_among(sound: Sequence[Candidate]) -> str | None:
    if not sound:
        return (
            "No winner: no candidate's error can be trusted yet. Use more runs, or more replicas."
        )
    for one, other in combinations(sound, 2):
        gap = (one.result.log_estimate or 0) - (other.result.log_estimate or 0)
        error = math.hypot(one.result.relative_error or 0, other.result.relative_error or 0)
        if abs(gap) > DISAGREEING * error:
            return (
                f"No winner: {one.label} and {other.label} disagree beyond their errors. At least "
                "one has not seen the runs that carry its mean, and the lower is the suspect."
            )
    return None


def _not_beaten(rival: Candidate, best: Candidate) -> str | None:
    if _work(rival) < _work(best):
        return (
            f"No winner: {rival.label} looks cheaper than {best.label}, but its error is in doubt."
        )
    rival_error = 0 if rival.result.doubted else rival.result.work_error
    error = math.hypot(best.result.work_error, rival_error)
    if math.log(_work(rival) / _work(best)) < SURE * error:
        return f"Too close to call between {best.label} and {rival.label}. More runs may tell."
    return None


def _quantity(result: Result) -> Hashable:
    """What is estimated. At equilibrium the horizon is only the length of a run."""
    problem = result.problem
    event = problem.event if problem.kind.has_paths else replace(problem.event, horizon=None)
    return event, replace(problem.model, window=None), problem.model_parameters


def _work(candidate: Candidate) -> float:
    return candidate.result.work or math.inf


# Candidates side by side, and who is best if the data can tell.


@dataclass(frozen=True, eq=False)
class Comparison:
    """The results of several variants of a problem, from `compare`, `sweep` or `load_study`.

    Attributes:
        candidates: Each has a `label`, the `value` that is swept or None, and a `result`. In a
            sweep, each label comes once for each value.
        swept: The key that is swept, or None.

    Examples:
        >>> found = rs.compare(rs.load("double-well", epsilon=0.2), ["ams", "crude"], 3, seed=1)
        >>> [row[:2] for row in found.table()]
        [['candidate', 'runs'], ['ams', '3'], ['crude', '3']]
        >>> print(found.winner)  # three runs cannot tell
        None
    """

    candidates: tuple[Candidate, ...]
    swept: str | None = None

    @property
    def results(self) -> tuple[Result, ...]:
        """Each candidate's result, in order."""
        return tuple(candidate.result for candidate in self.candidates)

    def series(self) -> dict[str, list[Candidate]]:
        """The candidates by label: in a sweep, one for each value."""
        labels = dict.fromkeys(candidate.label for candidate in self.candidates)
        return {label: [one for one in self.candidates if one.label == label] for label in labels}

    @cached_property
    def _ranking(self) -> Ranking:
        if self.swept is not None or len(self.candidates) < 2:
            return Ranking(None, "")
        return rank(self.candidates)

    @property
    def winner(self) -> str | None:
        """The label that needs least work for a given accuracy; None if the data cannot tell."""
        return self._ranking.winner

    @cached_property
    def trends(self) -> dict[str, Trend]:
        """For each label of a sweep: numbers to plot against its values, and a fit to them."""
        if not self.swept:
            return {}
        return {label: trend_of(self.swept, series) for label, series in self.series().items()}

    @property
    def rates(self) -> list[tuple[float, float, float]]:
        """After a sweep of the horizon: each threshold, its rate function, and the error of it."""
        series, rates = self.series(), []
        for label, trend in self.trends.items():
            if "rate" in trend.fit:
                threshold = series[label][0].result.problem.event.threshold or 0
                rates.append((threshold, trend.fit["rate"], trend.fit["rate_error"]))
        return rates

    @property
    def scgf(self) -> list[tuple[float, float, float]]:
        """After a sweep of the horizon by cloning: each tilt k, λ(k), and the error of λ(k)."""
        fits = (trend.fit for trend in self.trends.values() if "scgf_limit" in trend.fit)
        return [(fit["scgf_tilt"], fit["scgf_limit"], fit["scgf_limit_error"]) for fit in fits]

    @property
    def _reasons(self) -> list[Caution]:
        """Each caution once, after the titles of its candidates unless it is about them all."""
        about: dict[Caution, list[str]] = {}
        for candidate in self.candidates:
            for caution in map(Caution, candidate.result.cautions, candidate.result.warnings):
                about.setdefault(caution, []).append(self.title(candidate))
        reasons = []
        for (code, sentence), titles in about.items():
            is_about_all = len(titles) == len(self.candidates) > 1
            prefix = "" if is_about_all else f"{' and '.join(titles)}: "
            reasons.append(Caution(code, prefix + sentence))
        return reasons

    @property
    def warnings(self) -> list[str]:
        """What casts doubt on the results, in sentences."""
        return sentences(self._reasons)

    @property
    def cautions(self) -> list[str]:
        """A stable code for each of `warnings`."""
        return codes(self._reasons)

    def title(self, candidate: Candidate) -> str:
        """What tells a candidate from the others: its label, its value, or both."""
        if candidate.value is None:
            return candidate.label or "the study"
        setting = f"{self.swept} = {candidate.value:g}"
        if candidate.label and len(self.series()) > 1:
            return f"{candidate.label}, {setting}"
        return setting

    def table(self) -> list[list[str]]:
        """A heading and a row for each candidate, as people read them."""
        results = self.results
        predicted = [result.predicted for result in results]
        columns = {
            "candidate": [self.title(candidate) for candidate in self.candidates],
            "runs": [f"{len(result.rows):,}" for result in results],
            "estimate": [_estimate_cell(result) for result in results],
            "95% interval": [estimate_and_interval(result)[1] or "–" for result in results],
            "mean time": [_cell(result.mean_time) for result in results],
            "duration": [_cell(result.duration) for result in results],
            "rel. variance": _variance_cells(results),
            "predicted": [_cell(variance) for variance in predicted],
            "ideal": [_cell(_ideal_variance(result)) for result in results],
            "extinct": [_extinct_cell(result) for result in results],
            "steps for 10%": [_cell(result.work) for result in results],
        }
        if not any("mean_time" in result.problem.quantity.columns for result in results):
            del columns["mean time"], columns["duration"]
        if not any(predicted):
            del columns["predicted"]
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]

    @property
    def verdict(self) -> str:
        """What a sweep shows; or who wins a comparison, or why none does."""
        has_several = len(self.series()) > 1
        findings = [
            f"{label}: {trend.finding}" if has_several else trend.finding
            for label, trend in self.trends.items()
            if trend.finding
        ]
        return " ".join(findings) or self._ranking.verdict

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


def load_study(source: Source) -> Comparison:
    """Open a study that `out=` saved, even one that is unfinished or still running.

    Args:
        source: The file's path, or its bytes.

    Returns:
        Its candidates. The runs of `run` are in `.results[0]`.

    Raises:
        ProblemError: If the file is missing, busy, damaged, or of a later format.

    Examples:
        >>> result = rs.run(rs.load("double-well"), runs=5, seed=1, out="study.sqlite")
        >>> rs.load_study("study.sqlite").results[0].estimate == result.estimate
        True
    """
    saved = read_study(source)
    return Comparison(diagnosed(saved.candidates), saved.swept)


def _ideal_variance(result: Result) -> float | None:
    """−ln p, the relative variance of splitting by levels with the best score."""
    splits = issubclass(algorithm_of(result.problem), MultilevelSplitting)
    if result.log10_estimate is None or not splits:
        return None
    return rarity_of(result.rows)


def _cell(number: float | None) -> str:
    if number is None:
        return "–"
    return readable(number, 3 if number < 1e3 else 2)


def _variance_cells(results: Sequence[Result]) -> list[str]:
    """The variances. One without replicas is marked, or it would pass for a far better one."""
    sizes = [algorithm_of(result.problem).paths_a_run(result.problem) for result in results]
    cells = [_cell(result.relative_variance) for result in results]
    return [
        f"{cell} (N = 1)" if size == 1 < max(sizes) and result.relative_variance else cell
        for cell, size, result in zip(cells, sizes, results, strict=True)
    ]


def _estimate_cell(result: Result) -> str:
    if result.status != "ok":
        return result.status
    estimate, _ = estimate_and_interval(result)
    return f"{estimate} ⚠" if result.doubted else estimate


def estimate_and_interval(result: Result) -> tuple[str, str]:
    """The estimate and its interval as text, with enough digits for the one to lie in the other."""
    if result.log10_interval is not None:
        digits = digits_within(result.log10_interval)
        value = scientific(result.log10_estimate or 0, digits)
        ends = [scientific(end, digits) for end in result.log10_interval]
    elif result.interval is not None:
        digits = digits_within(log10_sizes(result.interval))
        value, *ends = (readable(one, digits) for one in (result.estimate or 0, *result.interval))
    else:
        return result.headline, ""
    return f"{value} ± {readable(100 * (result.relative_error or 0), 2)}%", " to ".join(ends)


def _extinct_cell(result: Result) -> str:
    runs = len(result.rows)
    return f"{result.extinct_runs / runs:.0%}" if runs else "–"
