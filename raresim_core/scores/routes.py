"""Which routes lead to the event, and which of them a score's runs take.

Runs cannot show a route that they never take, and nor can a committor that is learned from them.
So routes are first sought without the score: by least action in a diffusion, and otherwise among
the plain paths of a model that is heated until the event is common.

Each route that the score's own pilots seldom take then gets pilots of its own, at the true noise,
whose score is the progress along it. Whatever its score, a run is unbiased for the part of the
answer that goes by a route. So each route's share is told by the runs that see it best.
Source: Branduardi, Gervasio and Parrinello, for the progress along a path.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from threading import Condition
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached
from scipy import special

from ..methods.replicas.crude import Crude
from ..methods.replicas.journaled import JournaledRun
from ..problem import Problem, ProblemError
from ..problem.boundaries import displacement, ranges
from ..problem.errors import Caution
from ..problem.geometry.lengths import even_margin, typical_lengths
from ..problem.wording import readable, strict
from ..theory.action.routes import routes_of
from ..theory.requirements import NoTheory
from .learning.effort import Effort, Meter, step_work
from .learning.pilots import ONE_LANE, PATHS_A_RUN, as_pilot, run_pilots, successful_paths
from .learning.starts import with_plain_score

# These three are the definitions of a missed route, of the caution, and of a poor score.
SELDOM, DOUBTED, POOR = 0.1, 0.2, 0.4

# The rest are reasoned, and tried on the problems of `tests/scores/test_routes.py`.
RARE = 7.0  # −ln p, below which plain runs take every route
SEED, RUNS = 1, 12  # of the pilots with one score
MOST_BY_ACTION = 32  # variables. With more, a diffusion is heated too, which is quicker.
SHARE = 0.2  # of the work, for the pilots of one score or at one heat
MARKS = np.array([0.85, 0.7, 0.5, 0.3, 0.15, 0.0])  # shares of the way to B that are still to go
ALIKE = 0.25  # of their extent: two paths that are nearer at every mark follow one route
NEGLIGIBLE = 6.0  # times ε: a route that costs so much more than the cheapest gets no pilots
PREFACTOR = 4.0  # the most that ln of a route's chance is taken to lie below what its cost says
ROUGHLY = 3.0  # the factor to within which pilots tell the whole answer
MOST_ROUTES = 4
HOT_RARITY, HOTTER, HEATS = 6.0, 1.5, 4  # the first heat aims at this −ln p
HOT_PATHS, HOT_STEPS, MOST_JUMPS = 80, 2000, 200
APART = 4.0  # deviations between two clusters. The halves of a normal law are 2.7 apart.
WAYPOINTS, MOST_GUIDED = 8, 12  # of a guide, and the variables that it may follow


class Route(NamedTuple):
    """One way to the event.

    Attributes:
        cost: Its least action; None if the model has no cost, or it was found by heating.
        share: The part of the answer that goes this way at the problem's ε, roughly.
        taken: The share of a typical run's successful paths that follow it.
        path: Some of its states, as [state, variable].

    Examples:
        >>> [route] = rs.judge(rs.load("headwind"), nodes=65).routes
        >>> round(route.cost, 1), route.share, route.is_missed
        (2.0, 1.0, False)
    """

    cost: float | None
    share: float
    taken: float
    path: np.ndarray

    @property
    def is_missed(self) -> bool:
        """Whether runs take it less than a tenth as often as they should."""
        return self.taken < SELDOM * self.share

    def to_dict(self) -> dict[str, object]:
        """The attributes, ready for JSON."""
        return strict(self._asdict())


class Survey(NamedTuple):
    """The routes of a problem with a score, the largest share first."""

    problem: Problem
    routes: tuple[Route, ...] = ()
    guides: tuple[Problem, ...] = ()  # with scores that lead along the missed ones
    log_estimate: float = -math.inf  # of all the routes together, if any was missed
    is_unchecked: bool = False  # the event is rare, and there may be routes that were not found

    @property
    def missed(self) -> float:
        """The share of the answer that goes by routes which the score misses."""
        return sum(route.share for route in self.routes if route.is_missed)

    def refutes(self, log_estimate: float) -> bool:
        """Whether an estimate is nearer to what the score's routes carry than to the whole."""
        if self.missed <= POOR:
            return False
        midway = math.log(max(1 - self.missed, 1e-6)) / 2
        return log_estimate < self.log_estimate + min(midway, -math.log(ROUGHLY))

    def missed_route(self) -> list[Caution]:
        """The caution, if much of the answer is missed."""
        return [Caution("missed-route", self._warning())] if self.missed > DOUBTED else []

    def cautions(self) -> list[Caution]:
        found = self.missed_route()
        if self.is_unchecked:
            sentence = (
                "The event is rare, and the search for other routes to it could not be finished. "
                "So the grade holds only for the routes that were taken."
            )
            found.append(Caution("routes-unchecked", sentence))
        return found

    @property
    def carries(self) -> str:
        share = "nearly all" if self.missed > 0.98 else f"about {self.missed:.0%}"
        return f"carries {share} of the answer"

    def _warning(self) -> str:
        factor = "far"
        if self.missed < 1:
            factor = f"about {readable(1 / (1 - self.missed), 1)} times"
        return (
            f"Runs with this score miss a route that {self.carries}, so their "
            f"estimate may be {factor} too low. {self.whereabouts} "
            "Use the score auto, or one that rises along that route too."
        )

    @property
    def whereabouts(self) -> str:
        """Where the first missed route is halfway and at its end, in the variables that tell."""
        route = next(route for route in self.routes if route.is_missed)
        problem, usual = self.problem, max(self.routes, key=lambda one: one.taken)
        here, there = (_evenly(problem, one.path, 3)[1:] for one in (route, usual))
        gaps = np.abs(_moves(problem, there, here)).max(axis=0)
        telling = np.sort(np.argsort(-gaps)[: min(np.count_nonzero(gaps >= gaps.max() / 3), 3)])

        def words(state: np.ndarray) -> str:
            return ", ".join(f"{problem.model.variables[at]} = {state[at]:.3g}" for at in telling)

        return (
            f"That route goes by ({words(here[0])}) to ({words(here[1])}), "
            f"and the runs go by ({words(there[0])})."
        )


class _Way(NamedTuple):
    """A route, before its share is known."""

    path: np.ndarray
    marks: np.ndarray
    cost: float | None = None


class _Arrivals(NamedTuple):
    """Successful paths of some runs."""

    marks: np.ndarray  # [path, mark, variable]
    log_weights: np.ndarray  # they sum to the runs' estimate

    def ways_of(self, problem: Problem, ways: list[_Way]) -> np.ndarray:
        """The nearest to each path."""
        gaps = [np.square(_moves(problem, way.marks, self.marks)).sum(axis=(1, 2)) for way in ways]
        return np.argmin(gaps, axis=0)


def judging_survey(problem: Problem, effort: Effort) -> Survey:
    """With the share of a judge's or a learner's budget that is meant for it."""
    return survey(problem, effort._replace(budget=SHARE * effort.budget))


def survey(problem: Problem, effort: Effort) -> Survey:
    """The routes, and how the problem's score takes them. It takes about the effort's budget."""
    pilot = as_pilot(problem)
    # A function may have changed under its name.
    return _survey(pilot, effort) if problem.callbacks else _kept(pilot, effort)


@cached(LRUCache(32), key=lambda pilot, effort: (pilot, effort.budget), condition=Condition())
def _kept(pilot: Problem, effort: Effort) -> Survey:
    return _survey(pilot, effort)


def _survey(problem: Problem, effort: Effort) -> Survey:
    meter, work, own, is_unchecked = Meter(effort), SHARE * effort.budget, None, False
    meter.begin("Searching for routes to the event", 0.0)
    ways = _by_least_action(problem, meter) if problem.dimension <= MOST_BY_ACTION else []
    if not ways:
        own = _arrivals(problem, work, meter)
        rarity = -special.logsumexp(own.log_weights) if len(own.marks) else 4 * RARE
        hot = _hot_marks(problem, rarity, work, meter) if rarity > RARE else own.marks
        if is_unchecked := rarity > RARE and len(hot) < HOT_PATHS / 4:
            hot = np.concatenate([hot, own.marks, *_both_ways(problem, work, meter)])
        ways = _distinct(problem, [_mean_way(problem, some) for some in _clusters(problem, hot)])
    if len(ways) < 2:
        routes = tuple(Route(way.cost, 1.0, 1.0, way.path) for way in ways)
        return Survey(problem, routes, is_unchecked=is_unchecked)
    own = own or _arrivals(problem, work, meter)
    found = _weighed(problem, ways, own, work, meter)
    return found._replace(is_unchecked=is_unchecked or not len(own.marks))


def _weighed(
    problem: Problem, ways: list[_Way], own: _Arrivals, work: float, meter: Meter
) -> Survey:
    followed = own.ways_of(problem, ways)
    taken = np.bincount(followed, minlength=len(ways)) / max(len(followed), 1)
    logs = np.array([special.logsumexp(own.log_weights[followed == at]) for at in range(len(ways))])
    costs, guides = np.array([way.cost or 0 for way in ways]) / problem.model.epsilon, {}
    for at in np.flatnonzero((taken < SELDOM) & (costs < costs.min() + NEGLIGIBLE)):
        meter.begin("Following a route that the score seldom takes", 0.0)
        with suppress(ProblemError):
            guides[at] = as_pilot(
                with_plain_score(problem, _progress_along(problem, ways[at].path))
            )
            found = _arrivals(guides[at], work, meter)
            seen = special.logsumexp(found.log_weights[found.ways_of(problem, ways) == at])
            logs[at] = max(logs[at], seen)
    # A guide may do badly. But a route that is far cheaper cannot be much less likely.
    usual = taken.argmax()
    logs = np.where(
        costs < costs[usual], np.maximum(logs, logs[usual] + costs[usual] - costs - PREFACTOR), logs
    )
    shares = special.softmax(logs if np.isfinite(logs).any() else -costs)
    if not len(followed):  # no run arrived, which is another fault
        taken = shares
    routes = [
        Route(way.cost, float(shares[at]), float(taken[at]), way.path)
        for at, way in enumerate(ways)
    ]
    return Survey(
        problem,
        routes=tuple(sorted(filter(_is_real, routes), key=lambda route: -route.share)),
        guides=tuple(guide for at, guide in guides.items() if routes[at].is_missed),
        log_estimate=float(special.logsumexp(logs)),
    )


def _is_real(route: Route) -> bool:
    """A cluster of hot paths that no path follows at the true noise is none."""
    return route.cost is not None or route.share + route.taken > 0


# How paths are compared.


@lru_cache(maxsize=8)
def _lengths(problem: Problem) -> np.ndarray:
    """The typical ones, but none so short that the noise alone would tell two paths apart."""
    lengths, noise = typical_lengths(problem), problem.dynamics.noise_sizes(problem)
    named = problem.formulas.names_in_target
    in_b = np.array([word in named for word in problem.model.variables]) & (noise > 0)
    return (
        np.maximum(lengths, noise * (lengths[in_b] / noise[in_b]).min()) if in_b.any() else lengths
    )


def _moves(problem: Problem, here: np.ndarray, there: np.ndarray) -> np.ndarray:
    return displacement(problem.model, here, there) / _lengths(problem)


def _marks(problem: Problem, points: np.ndarray) -> np.ndarray:
    """The variables when a path last has several shares of its way, or its time, still to go."""
    size = problem.dimension
    states, times = points[:, :size], points[:, size] if points.shape[1] > size else 0.0
    if problem.kind.ends_at_edge:
        to_go = even_margin(problem, problem.formulas.target)
        left = problem.evaluate(to_go, states, times) / problem.evaluate(to_go, problem.model.start)
    else:
        left = 1 - times / np.max(times)
    farthest = np.fmax.accumulate(left[::-1])
    return states[::-1][np.searchsorted(farthest, MARKS).clip(0, len(states) - 1)]


def _evenly(problem: Problem, path: np.ndarray, count: int) -> np.ndarray:
    """So many states, equally far apart along a path, which does not wrap round."""
    moves = displacement(problem.model, path[:-1], path[1:])
    along = np.append(0, np.linalg.norm(moves / _lengths(problem), axis=1).cumsum())
    unwrapped, wanted = (
        np.vstack([path[:1], moves]).cumsum(axis=0),
        np.linspace(0, along[-1], count),
    )
    return np.column_stack([np.interp(wanted, along, column) for column in unwrapped.T])


def _distinct(problem: Problem, ways: list[_Way]) -> list[_Way]:
    def gap(here: np.ndarray, there: np.ndarray) -> float:
        return float(np.linalg.norm(_moves(problem, here, there), axis=-1).max())

    kept: list[_Way] = []
    for way in ways:
        if all(gap(way.marks, one.marks) > ALIKE * gap(way.path[0], way.marks) for one in kept):
            kept.append(way)
    return kept[:MOST_ROUTES]


# The search.


def _by_least_action(problem: Problem, meter: Meter) -> list[_Way]:
    try:
        routes = routes_of(problem, False, meter.report)
    except NoTheory:
        return []
    found = zip(routes.points(routes.paths.places), routes.paths.costs.sum(axis=1), strict=True)
    size = problem.dimension
    ways = [_Way(path[:, :size], _marks(problem, path), float(cost)) for path, cost in found]
    return _distinct(problem, ways)


def _heated(problem: Problem, heat: float, steps: int) -> Problem | None:
    """For plain paths, whose barriers are lower by this factor. None if that cannot be done.

    Jumps have no ε. A power of all the rates lowers a birth–death chain's barriers alike.
    """
    model, event, pace = problem.model, problem.event, 1 / problem.dt
    changes: dict[str, object] = {"method.algorithm": Crude.name, "method.replicas": 10**5}
    changes |= {"method.score": None, "method.weights": None}
    if model.jumps and len(model.jumps) <= MOST_JUMPS:
        rates = np.array([problem.evaluate(rate, model.start) for rate in problem.formulas.rates])
        usual, pace = math.exp(np.log(rates[rates > 0]).mean()), rates.sum()
        hot = [
            (one.change, f"{usual!r}*(({one.rate})/{usual!r})^{1 / heat!r}") for one in model.jumps
        ]
        changes |= {"model.reactions": None, "model.variables": list(model.variables)}
        changes["model.jumps"] = [{"change": change, "rate": rate} for change, rate in hot]
    elif problem.dynamics.needs_epsilon:
        changes["model.epsilon"] = model.epsilon * heat
    else:
        return None
    if problem.kind.is_rate:  # plain paths stay in A for a while, and then leave for B
        if not isinstance(event.target, str):
            return None
        changes |= {"event.kind": "exit", "event.domain": f"not ({event.target})"}
        changes["event.horizon"] = steps / pace
    return problem.replace(changes)


def _hot_marks(problem: Problem, rarity: float, work: float, meter: Meter) -> np.ndarray:
    """Those of plain paths to the event, at heats that rise until there are enough."""
    found: list[np.ndarray] = []
    for rung in range(HEATS):
        heat, steps = max(rarity / HOT_RARITY, HOTTER) * HOTTER**rung, HOT_STEPS * 3**rung
        with suppress(ProblemError):
            if len(found) >= HOT_PATHS or (hot := _heated(problem, float(heat), steps)) is None:
                break
            run = JournaledRun(Crude, hot, SEED)
            each_step = ONE_LANE * step_work(run.chain)
            hits = np.empty(0, int)
            while (
                run.outcome is None and run.steps * each_step < work / 2 and len(hits) < HOT_PATHS
            ):
                meter.report()
                run.advance(1000)
                hits = np.flatnonzero(run.entries["score"] == math.inf)
            meter.charge(run.steps * each_step, run.steps)
            found += [_marks(problem, run.path(hit, HOT_STEPS).points) for hit in hits[:HOT_PATHS]]
    return np.reshape(found, (-1, len(MARKS), problem.dimension))


def _both_ways(problem: Problem, work: float, meter: Meter) -> Iterator[np.ndarray]:
    """A weaker search: the marks of runs that climb each of the first variables, up and down."""
    for score in [sign + word for word in problem.model.variables[:2] for sign in ("", "-")]:
        with suppress(ProblemError):
            yield _arrivals(with_plain_score(problem, score), work / 2, meter).marks


def _clusters(problem: Problem, marks: np.ndarray) -> list[np.ndarray]:
    """Paths are parted wherever one variable at one mark, or their main axis, has a clear gap."""
    if len(marks) < 8:
        return [marks] if len(marks) else []
    rows = _moves(problem, marks[0], marks).reshape(len(marks), -1)
    rows -= rows.mean(axis=0)
    rows = np.column_stack([rows, rows @ np.linalg.svd(rows, full_matrices=False)[2][0]])
    ranked, below = np.sort(rows, axis=0), np.arange(1, len(rows))[:, None]
    sums = ranked.cumsum(axis=0)[:-1]
    gaps = -sums / below - sums / (len(rows) - below)  # between the two sides' means
    within = rows.var(axis=0) - gaps**2 * below * (len(rows) - below) / len(rows) ** 2
    # The gap must also be wide, since a few outliers or the steps of a lattice are no route.
    is_wide = np.diff(ranked, axis=0) > ALIKE
    apart = (gaps * is_wide / np.sqrt(within.clip(1e-12)))[1:-1]
    cut, column = np.unravel_index(apart.argmax(), apart.shape)
    if apart[cut, column] < APART:
        return [marks]
    is_low = rows[:, column] <= ranked[cut + 1, column]
    parts = [*_clusters(problem, marks[is_low]), *_clusters(problem, marks[~is_low])]
    return sorted(parts, key=len, reverse=True)


def _mean_way(problem: Problem, marks: np.ndarray) -> _Way:
    """A variable that does not clearly move with the paths stays where it began."""
    origin = np.array(problem.model.start)
    moves = displacement(problem.model, origin, marks)
    means, errors = moves.mean(axis=0), moves.std(axis=0) / math.sqrt(len(marks))
    is_clear = np.abs(means) > APART * errors
    is_large = np.abs(means) > moves.std(axis=0) / 2
    mean_marks = origin + means * (is_clear & is_large).any(axis=0)
    return _Way(np.vstack([origin, mean_marks]), mean_marks)


# Pilots.


def _progress_along(problem: Problem, path: np.ndarray) -> str:
    """A score: the mean number of the waypoints on a path, each weighted by how near it is."""
    waypoints, lengths = _evenly(problem, path, WAYPOINTS), _lengths(problem)
    spans = np.ptp(waypoints, axis=0) / lengths
    followed = [at for at in np.argsort(-spans)[:MOST_GUIDED] if spans[at] > spans.max() / 20]
    spacing = np.linalg.norm((np.diff(waypoints, axis=0) / lengths)[:, followed], axis=1).mean()

    def square(at: int, value: float) -> str:
        gap, bounds = f"{problem.model.variables[at]} - ({value:.6g})", ranges(problem.model)[at]
        if bounds.wraps:  # the chord of the ring
            gap = f"{bounds.width / math.pi:.9g}*sin({math.pi / bounds.width:.12g}*({gap}))"
        return f"(({gap})/{lengths[at] * spacing:.4g})^2"

    weights = [f"exp(-{' - '.join(square(at, one[at]) for at in followed)})" for one in waypoints]
    numbered = [f"{number}*{weight}" for number, weight in enumerate(weights)]
    return f"({' + '.join(numbered[1:])})/({' + '.join(weights)} + 1e-300)"


def _arrivals(problem: Problem, work: float, meter: Meter) -> _Arrivals:
    """From as many runs of AMS as the work allows."""
    pilots = run_pilots(problem, SEED, RUNS, work / 2, meter)
    found = list(successful_paths(pilots, SEED, RUNS, meter))
    marks = [_marks(problem, path) for _, path in found]
    log_count = math.log(max(len(pilots.runs), 1) * PATHS_A_RUN)
    return _Arrivals(
        marks=np.reshape(marks, (-1, len(MARKS), problem.dimension)),
        log_weights=np.array([log_weight - log_count for log_weight, _ in found]),
    )
