"""What a score misses: whatever still moves q̂ among the states that it ranks alike."""

import numpy as np

from ...problem import Problem
from ...problem.formula import names_in
from ...problem.formula.names import TIME
from ...problem.formula.sites import entries_of
from ...problem.parsed import OBSERVED
from .forecast import Forecast

NOTABLE = 0.2  # the share of the spread of ln q̂ at a level that a variable must explain
MOST_NAMED, MOST_TESTED = 3, 64
FEWEST_ENTRANCES = 30


def misses(problem: Problem, found: Forecast) -> list[str]:
    """In sentences, the weightiest first."""
    assert problem.formulas.score is not None
    used = names_in(problem.formulas.score)
    if OBSERVED in used and not problem.kind.has_memory and problem.formulas.observable:
        used |= names_in(problem.formulas.observable)
    size = problem.dimension
    plain = [entry for entry in entries_of(problem.model.variables) if not entry.size]
    columns = {entry.name: entry.first for entry in plain[:MOST_TESTED]}
    if problem.kind.has_clock:
        columns[TIME] = size
    if problem.kind.has_memory:
        columns[OBSERVED] = size + 1
    shares = {word: _explained(found, column) for word, column in columns.items()}
    notable = sorted((word for word in shares if shares[word] > NOTABLE), key=lambda w: -shares[w])

    ignored = [word for word in notable if word not in used]
    variables = [word for word in ignored if word not in (TIME, OBSERVED)][:MOST_NAMED]
    sentences = []
    for word in ignored:
        if word == TIME:
            sentences.append("It gives no credit for time left.")
        elif word == OBSERVED:
            sentences.append("It ignores the mean so far.")
        elif word == variables[0]:
            sentences.append(f"It ignores {_listed([_title(problem, one) for one in variables])}.")
    if sentences:
        return sentences
    if notable and len(columns) <= 2 * MOST_NAMED and not problem.model.fields:
        titles = [_title(problem, word) for word in notable[:MOST_NAMED]]
        return [f"It gives the wrong weight to {_listed(titles)}."]
    if size > 2 * MOST_NAMED or problem.model.fields:
        return ["It misses the pattern that the variables make together, and no one of them alone."]
    return []


def _explained(found: Forecast, column: int) -> float:
    """The share of the spread that a parabola in this column explains, where the excess lies."""
    entered, excess = found.entered, (found.shares.parts - found.shares.ideal).clip(0)
    explained = np.zeros(len(excess))
    for place in range(len(excess)):
        chosen = entered.bins == place
        values, surprises = entered.states[chosen, column], entered.surprises[chosen]
        if len(values) < FEWEST_ENTRANCES or not np.ptp(values) or not np.ptp(surprises):
            continue
        standard = (values - values.mean()) / values.std()
        powers = np.vander(standard, 3)
        fitted = powers @ np.linalg.lstsq(powers, surprises)[0]
        explained[place] = fitted.var() / surprises.var()
    return float(np.average(explained, weights=excess)) if excess.any() else 0.0


def _title(problem: Problem, word: str) -> str:
    if word in (TIME, OBSERVED):
        return "the time left" if word == TIME else "the mean so far"
    is_velocity = problem.model.variables.index(word) >= problem.dimension / 2
    return f"the velocity {word}" if problem.dynamics.has_inertia and is_velocity else word


def _listed(words: list[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last
