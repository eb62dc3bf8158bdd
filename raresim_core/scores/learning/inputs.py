"""What a learned score is a function of.

The inputs are the variables, and what else the event makes matter: the time, the sum so far, and
how near the event is. Many variables are first reduced to the few directions that matter.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...problem import Problem, ProblemError
from ...problem.boundaries import ranges
from ...problem.formula import Node, margin, simplify, to_text
from ...problem.formula.sites import entries_of
from ...problem.score import typed_score

# Which inputs a score gets. Reasoned, not calibrated.
MOST_DIRECT = 24  # variables that are inputs themselves
MOST_DIRECTIONS, MOST_DIRECTION_WEIGHTS = 4, 50_000
LONGEST_INPUT = 120  # characters; a printed score repeats it in each unit
NUMBERS_AT_ONCE = 50_000  # so that the parts of a formula stay in the cache
STANDS_OUT = 3.0  # the squared differences at a variable, over their median
GROUPS = 12  # of states, by their level and again by their time
# Of the variance of an input, the least share that the inputs before it must leave unexplained.
NEW_IN_A_VARIABLE, NEW_IN_A_FORMULA = 1e-9, 1e-3


class Inputs(NamedTuple):
    formulas: tuple[str, ...]
    directions: np.ndarray

    def at(self, problem: Problem, states: np.ndarray) -> np.ndarray:
        """The value of each input at each state, as [input, state]."""
        places = {word: place for place, word in enumerate(problem.model.variables)}
        columns = [
            states[:, places[text]] if text in places else value_at(problem, tree, states)
            for text, tree in zip(self.formulas, self.trees(problem), strict=True)
        ]
        points = states[:, : problem.dimension]
        columns += [np.einsum("sv,v->s", points, row) for row in self.directions]
        return np.array(columns).reshape(-1, len(states))

    def trees(self, problem: Problem) -> list[Node]:
        return [typed_score(text, problem.kind, problem.scope) for text in self.formulas]


def value_at(problem: Problem, tree: Node, states: np.ndarray) -> np.ndarray:
    """The value of a score, at states as `Chain.read` gives them."""
    size = problem.dimension
    found = []
    for some in np.array_split(states, 1 + states.size // NUMBERS_AT_ONCE):
        observed = some[:, size + 1] if problem.kind.has_threshold else None
        found.append(problem.evaluate(tree, some[:, :size], some[:, size], observed))
    return np.concatenate(found)


def is_reduced(problem: Problem) -> bool:
    return problem.dimension > MOST_DIRECT


def useful_formulas(
    problem: Problem, states: np.ndarray, hints: Sequence[str], directions: np.ndarray
) -> tuple[str, ...]:
    """The inputs that are defined at these states, and add something to those before them."""
    plain = list(_of_the_state(problem))
    further = [*_of_the_event(problem), *hints]
    # Where the event lies at a few sites, the moments would only tell one path from another.
    if not len(directions) or directions.any(axis=0).mean() > 0.5:
        further += _of_fields(problem, states)
    kept, basis = [], list[np.ndarray]()
    for text in dict.fromkeys([*plain, *further]):
        try:
            column = value_at(problem, typed_score(text, problem.kind, problem.scope), states)
        except ProblemError:
            continue
        if len(text) > LONGEST_INPUT or not np.isfinite(column).all() or not np.ptp(column):
            continue
        column = (column - column.mean()) / np.ptp(column)
        column /= column.std()
        for earlier in basis:
            column -= (column * earlier).mean() * earlier
        if column.var() > (NEW_IN_A_VARIABLE if text in plain else NEW_IN_A_FORMULA):
            kept.append(text)
            basis.append(column / column.std())
    return tuple(kept)


def _of_the_state(problem: Problem) -> Iterator[str]:
    if not is_reduced(problem):
        for variable, bounds in zip(problem.model.variables, ranges(problem.model), strict=True):
            if bounds.wraps:  # so that the score has no seam
                angle = f"{2 * np.pi / bounds.width!r}*{variable}"
                yield from (f"cos({angle})", f"sin({angle})")
            else:
                yield variable
    if problem.kind.has_clock:
        yield "t"


def _of_the_event(problem: Problem) -> Iterator[str]:
    """Inputs that tell how near the event is.

    Near the horizon q changes fast, as a function of the gap over the root of the time left.
    """
    event, kind = problem.event, problem.kind
    if kind.has_threshold:
        gap = f"({event.observable})-({event.threshold!r})"
        if kind.has_memory:
            yield f"{event.observable}"
            gap = f"{kind.observed_name}*t/{event.horizon!r}-({event.threshold!r})"
    else:
        gap = to_text(simplify(margin(problem.formulas.target)))
    yield gap
    if kind.has_clock:
        last_step = problem.clock.resolution / problem.deadline
        left = f"{1 + max(last_step / 2, 0.005):.4g}-t/{event.horizon!r}"
        yield f"sqrt({left})"
        yield f"({gap})/sqrt({left})"
    else:
        yield to_text(simplify(margin(problem.formulas.avoid)))


def _of_fields(problem: Problem, states: np.ndarray) -> Iterator[str]:
    """A field's moments. They see a droplet wherever it forms, which no fixed direction does."""
    for entry in entries_of(problem.model.variables):
        if entry.size:
            sites = states[:, entry.places]
            centre = to_spread(sites.mean(), sites.std())
            yield f"mean({entry.name})"
            gap = f"({entry.name}[i]{-centre:+})"
            yield f"mean({gap}*{gap})"
            yield f"mean({gap}*{gap}*{gap})"


def to_spread(value: float, spread: float) -> float:
    """Rounded to about a hundredth of the spread."""
    return round(float(value), 2 - int(np.floor(np.log10(spread or 1))))


def directions(
    problem: Problem, states: np.ndarray, counts: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    """The few linear forms along which states with heirs differ from their equals without.

    In each group of states, that difference of means is the first step of partial least squares.
    """
    size = problem.dimension
    if not is_reduced(problem):
        return np.empty((0, size))
    points, scales = states[:, :size], np.empty(size)
    for entry in entries_of(problem.model.variables):  # a field's sites share their unit
        scales[entry.places] = np.sqrt(points[:, entry.places].var(axis=0).mean()) or 1
    differences = []
    for order in [offsets, states[:, size]][: 1 + problem.kind.has_clock]:
        for group in np.array_split(np.argsort(order, kind="stable"), GROUPS):
            if counts[group].sum() > 0:
                shares = counts[group] / counts[group].sum() - 1 / len(group)
                shares /= np.sqrt(np.square(shares).sum()) or 1  # so that all have equal noise
                differences.append(np.einsum("s,sv->v", shares, points[group]) / scales)
    found = np.array(differences)
    # Where a few variables carry the event, the noise of all the others would drown them.
    energies = np.square(found).sum(axis=0)
    if energies.max() > STANDS_OUT**2 * np.median(energies):
        found *= energies > STANDS_OUT * np.median(energies)
    sizes, mixes = np.linalg.eigh(np.einsum("av,bv->ab", found, found))
    count = min(MOST_DIRECTIONS, max(MOST_DIRECTION_WEIGHTS // size, 1))
    largest = [place for place in np.argsort(-sizes)[:count] if sizes[place] > 1e-9 * sizes.max()]
    rows = np.einsum("ak,av->kv", mixes[:, largest], found)
    return rounded(np.round(rows / np.abs(rows).max(axis=1, keepdims=True), 3) / scales, 3)


def rounded(numbers: np.ndarray, digits: int) -> np.ndarray:
    """To so many significant digits, which keeps a stored score short."""
    short = [float(f"{number:.{digits}g}") for number in numbers.ravel().tolist()]
    return np.reshape(short, numbers.shape)
