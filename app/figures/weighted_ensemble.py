"""A run of weighted ensemble: its walkers among their bins, and where its weight goes."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from bokeh.core.properties import field

from raresim_core.methods import RateAlgorithm, algorithm_of
from raresim_core.methods.populations.history import Generation, lineages
from raresim_core.problem import limits
from raresim_core.problem.geometry.frame import frame
from raresim_core.running import PopulationRecording

from .chart import (
    LN10,
    Chart,
    Scale,
    Series,
    Shade,
    histogram,
    jitter,
    sample_of,
    segments,
    thinned,
    through,
    with_gaps,
)
from .chart_figure import ChartFigure
from .landscape import backdrop
from .landscape.plane import Plane, column_names, default_axes
from .layers import Dots, Layer, Look

# The walkers of a weighted ensemble among their bins, each as large as it is heavy.

TITLE, LANDSCAPE, AGAINST_TIME = "Walkers", "the landscape", "score against time"
MOST_WALKERS, MOST_EDGES = 2000, 60
REMEMBERED = 40  # intervals, where time is an axis and has no horizon
SMALLEST, LARGEST = 3.0, 17.0  # pixels
# What the next resampling does to a walker: its label, its colour, and what that means.
OUTCOMES = (
    ("merges", "muted", "It is dropped, and others in its bin take over its weight."),
    ("goes on", "blue", "A larger dot has more of the living weight, on a logarithmic scale."),
    ("splits", "orange", "It becomes several walkers, which share its weight."),
    ("arrives", "green", "Its weight adds to the estimate."),
    ("fails", "red", "Its path has ended without the event."),
)
MERGES, GOES_ON, SPLITS, ARRIVES, FAILS = range(5)


class WalkerDots(NamedTuple):
    """The walkers of one frame, as they are drawn."""

    places: np.ndarray
    sizes: np.ndarray
    outcomes: np.ndarray
    log_weights: np.ndarray


class _SizedDots(Dots):
    """The column `value` is each dot's size."""

    def send_all(self) -> None:
        super().send_all()
        self.glyph.update(size=field("value"), line_alpha=0.9, line_width=0.6)


class WalkersFigure(ChartFigure):
    def __init__(self) -> None:
        super().__init__(TITLE)
        self._dots = [
            Layer(self.add(_SizedDots(self, label, "overlay")), Look(color, 8, alpha=0.75), label)
            for label, color, _ in OUTCOMES
        ]

    def show(self, chart: Chart, dots: WalkerDots) -> None:
        self.display(chart)
        for outcome, layer in enumerate(self._dots):
            chosen = dots.outcomes == outcome
            x, y = dots.places[chosen].T
            layer.put(x, y, value=self.zoom * dots.sizes[chosen])
            layer.stands_for = {"x": x, "y": y, "ln of weight": dots.log_weights[chosen]}


def outcomes_of(generations: list[Generation], at: int) -> np.ndarray:
    """What the next resampling does to each walker of a generation."""
    now = generations[at]
    outcomes = np.full(len(now.fates), GOES_ON)
    if at + 1 < len(generations):
        outcomes = np.bincount(generations[at + 1].parents, minlength=len(outcomes)).clip(
            max=SPLITS
        )
    return np.select([now.fates > 0, now.fates < 0], [ARRIVES, FAILS], outcomes)


class _Background(NamedTuple):
    """What does not change from frame to frame."""

    axes: tuple[int, int]  # the last column, after those of a path, is the score
    across: Scale
    up: Scale
    series: list[Series]
    shade: Shade | None = None
    is_equal: bool = False


class WalkerCharts:
    def __init__(self, run: PopulationRecording, generations: list[Generation]) -> None:
        self.problem, self.generations, self.edges = run.problem, generations, run.bin_edges
        some = [generations[at] for at in thinned(len(generations), 100)]
        self._seen = np.concatenate([self._rows(one) for one in some])
        logs = (one.log_weights for one in some)
        self._lightest = min(*(float(one.min() - np.logaddexp.reduce(one)) for one in logs), -5.0)
        self._shown_edges = self.edges[thinned(len(self.edges), MOST_EDGES)]
        self._backgrounds: dict[str, _Background] = {}
        self._arrivals: dict[tuple[int, int], np.ndarray] = {}
        self._floor = np.zeros((2, 2))  # with one variable: the curve that the walkers stand on
        self._lift = 1.0  # and how far above it they are scattered

    @property
    def views(self) -> list[str]:
        """The titles of the pictures on offer.

        The first is the default. A plane says little of many variables.
        """
        is_flat = self.problem.dimension <= 2
        return [LANDSCAPE, AGAINST_TIME] if is_flat else [AGAINST_TIME, LANDSCAPE]

    def _rows(self, generation: Generation) -> np.ndarray:
        """Walkers that jump keep clocks of their own, but are drawn at the common time."""
        rows = np.column_stack([generation.points, generation.scores])
        rows[:, self.problem.dimension] = generation.time
        return rows

    def _window(self) -> np.ndarray:
        """A range for each column: the frame, and whatever else the walkers visit."""
        problem, dimension = self.problem, self.problem.dimension
        seen = np.where(np.abs(self._seen) < 1e100, self._seen, np.nan)
        low, high = np.nan_to_num(np.nanquantile(seen, [0.001, 0.999], axis=0))
        margins = np.where(high > low, 0.08 * (high - low), np.where(high, 0.1 * np.abs(high), 1))
        window = np.column_stack([low - margins, high + margins])
        framed = frame(problem)
        if problem.model.window is not None:
            window[:dimension] = framed
        elif not problem.dynamics.has_lattice:  # counts get a wide frame, which no walker fills
            window[:dimension, 0] = np.minimum(window[:dimension, 0], framed[:, 0])
            window[:dimension, 1] = np.maximum(window[:dimension, 1], framed[:, 1])
        walls = limits(problem.model)
        window[:dimension] = window[:dimension].clip(walls[:, :1], walls[:, 1:])
        window[dimension] = 0, self.generations[-1].time
        return window

    def _bins(self, lines: np.ndarray) -> Series:
        meaning = "Lines of equal score ξ. Each bin between them keeps the same number of walkers."
        return through(lines, "hair", "score", "edges of the bins", meaning)

    def _against_time(self) -> _Background:
        window, time = self._window(), self.problem.dimension
        lines = segments(0, self._shown_edges, window[time, 1], self._shown_edges)
        across, up = (
            Scale("time t", ends=tuple(window[time])),
            Scale("score ξ", ends=(*window[-1],)),
        )
        return _Background((time, -1), across, up, [self._bins(lines)])

    def _landscape(self) -> _Background:
        problem, window, axes = self.problem, self._window(), default_axes(self.problem)
        is_line = problem.dimension == 1 and axes == (0, 1)
        if is_line:
            window[1] = self._lay_floor(window[0])
        plane, names = Plane(problem, axes, window, fills=not is_line), column_names(problem)
        series = [self._bins(with_gaps(plane.level_sets(self._shown_edges)))]
        for region, color, label in (
            (problem.formulas.avoid, "red", "A"),
            (problem.formulas.target, "green", problem.kind.target_name),
        ):
            rings = [ring for rings in plane.polygons(plane.region(region)) for ring in rings]
            if rings:
                series.append(through(with_gaps(rings)[:-1], "area", color, label))
        across, up = (Scale(names[axis], ends=tuple(window[axis])) for axis in axes)
        if is_line:
            has_potential = problem.formulas.potential is not None
            up = Scale("potential V" if has_potential else "", ends=up.ends, ticks=has_potential)
            return _Background(
                axes, across, up, [*series, through(self._floor, "bold", "ink", name="V")]
            )
        name = backdrop.choices(problem, has_costs=False)[0]
        shade = backdrop.backdrop(name, plane, None, {}).shade
        return _Background(axes, across, up, series, shade, plane.is_equal)

    def _lay_floor(self, ends: np.ndarray) -> tuple[float, float]:
        """Work out the curve that walkers of one variable stand on.

        Returns the range of heights to show.
        """
        x, potential = np.linspace(ends[0], ends[1], 400), self.problem.formulas.potential
        if potential is None:
            self._floor = np.column_stack([x, np.zeros_like(x)])
            return -0.1, 1.1
        self._floor = np.column_stack([x, self.problem.evaluate(potential, x[:, None])])
        visited = np.interp(self._seen[:, 0], *self._floor.T)
        low, high = np.nanmin(self._floor[:, 1]), np.nanquantile(visited, 0.99)
        self._lift = 0.45 * (high - low) or 1.0
        return low - 0.2 * self._lift, high + 1.3 * self._lift

    def _places(self, at: int, behind: _Background) -> np.ndarray:
        places = self._rows(self.generations[at])[:, list(behind.axes)]
        if self.problem.dimension == 1 and behind.axes == (0, 1):
            heights = 0.06 + 0.94 * jitter(np.arange(len(places)))
            places[:, 1] = np.interp(places[:, 0], *self._floor.T) + self._lift * heights
        return places

    def _descent(self, at: int, behind: _Background) -> np.ndarray:
        """The lines from which the present walkers descend."""
        first = 0 if self.problem.kind.has_clock and at < 10 * REMEMBERED else at - REMEMBERED
        first, lines = max(first, 0), [np.empty((0, 2))]
        living = lineages(self.generations[first : at + 1])
        before = self._places(first, behind)
        for later, walkers in enumerate(living[1:], first + 1):
            places, walkers = self._places(later, behind), walkers[:MOST_WALKERS]
            parents = before[self.generations[later].parents[walkers]]
            lines.append(segments(*parents.T, *places[walkers].T))
            before = places
        return np.concatenate(lines)

    def _arrived(self, at: int, behind: _Background) -> np.ndarray:
        """Where some of the walkers of earlier generations arrived."""
        if behind.axes not in self._arrivals:
            found = [
                np.insert(self._places(when, behind)[one.fates > 0], 2, when, axis=1)
                for when, one in enumerate(self.generations)
                if (one.fates > 0).any()
            ]
            rows = np.concatenate([np.empty((0, 3)), *found])
            self._arrivals[behind.axes] = rows[thinned(len(rows))] if len(rows) else rows
        rows = self._arrivals[behind.axes]
        return rows[rows[:, 2] < at]

    def frame(self, at: int, view: str) -> tuple[Chart, WalkerDots]:
        if view not in self._backgrounds:
            self._backgrounds[view] = (
                self._landscape() if view == LANDSCAPE else self._against_time()
            )
        behind, now = self._backgrounds[view], self.generations[at]
        series, across = list(behind.series), behind.across
        if behind.axes[0] == self.problem.dimension:
            meaning = "Where the present walkers come from. A fork is a split."
            series.append(through(self._descent(at, behind), "hair", "faint", "descent", meaning))
            if not self.problem.kind.has_clock:
                span = self.generations[min(REMEMBERED, len(self.generations) - 1)].time
                latest = max(now.time, span)
                across = across._replace(ends=(latest - span, latest + 0.04 * span))
            else:
                across = across._replace(ends=(0, 1.02 * self.generations[-1].time))
        series.append(through(self._arrived(at, behind), "speck", "green", "arrived before"))
        series += [
            Series((), (), "dot", color, label, meaning) for label, color, meaning in OUTCOMES
        ]
        meaning = "After each interval, heavy walkers split and light ones merge, bin by bin."
        chart = Chart(TITLE, meaning, across, behind.up, series, behind.shade, "", behind.is_equal)
        shown = thinned(len(now.fates), MOST_WALKERS)
        log_shares = now.log_weights[shown] - np.logaddexp.reduce(now.log_weights)
        heaviness = (1 - log_shares / self._lightest).clip(0, 1)
        sizes = SMALLEST + (LARGEST - SMALLEST) * heaviness**1.5
        places, outcomes = self._places(at, behind)[shown], outcomes_of(self.generations, at)[shown]
        sizes = np.where(outcomes == ARRIVES, sizes.clip(9), sizes)
        chart = chart._replace(sample=sample_of(len(shown), len(now.fates), "walkers"))
        return chart, WalkerDots(places, sizes, outcomes, now.log_weights[shown])


# Where the weight of a weighted ensemble is, and how it flows into the event.

BIN_WEIGHTS, FLUX, ARRIVED = "Weight in each bin", "Flux", "Arrived weight"
STRETCHES = 60  # of time, over each of which the flux is averaged


def _log_difference(larger: np.ndarray, smaller: np.ndarray | float) -> np.ndarray:
    """ln(exp(larger) − exp(smaller)), and NaN where they are equal."""
    with np.errstate(all="ignore"):
        found = larger + np.log(-np.expm1(smaller - larger))
    return np.where(np.isfinite(found), found, np.nan)


class WeightCharts:
    """The charts of a probability, which is the weight that arrives."""

    def __init__(self, run: PopulationRecording) -> None:
        self.run, self.edges = run, run.bin_edges
        self.generations = generations = run.history.generations
        self.times = np.array([one.time for one in generations])
        self.log_arrived = np.array([one.log_arrived for one in generations])
        self.log_living = np.array(
            [np.logaddexp.reduce(self._living(one)[1]) for one in generations]
        )
        self.walkers = WalkerCharts(run, [*map(self._as_drawn, generations)])
        some = np.array([self._log_weights(at) for at in thinned(len(generations), 50)])
        lightest = some.min(axis=1, initial=0, where=some > -math.inf)
        self._lightest = min(float(np.quantile(lightest, 0.1)) / LN10 - 0.5, -2)

    def _as_drawn(self, generation: Generation) -> Generation:
        return generation

    def lives_on(self, generation: Generation) -> np.ndarray:
        """Whether each walker goes on into the next interval."""
        return np.asarray(generation.fates == 0)

    def _living(self, generation: Generation) -> tuple[np.ndarray, np.ndarray]:
        """Scores, and ln of weights."""
        alive = self.lives_on(generation)
        return generation.scores[alive], generation.log_weights[alive]

    def _log_weights(self, at: int) -> np.ndarray:
        """ln of the weight in each bin.

        Once no walker lives on, these are the weights with which the last ones ended.
        """
        now = self.generations[at]
        scores, log_weights = self._living(now)
        if not len(scores):
            scores, log_weights = now.scores, now.log_weights
        found = np.full(len(self.edges) + 1, -math.inf)
        np.logaddexp.at(found, np.searchsorted(self.edges, scores, "right"), log_weights)
        return found

    def bin_weights(self, at: int) -> Chart:
        count, floor = len(self.edges) + 1, self._lightest
        edges, logs = np.arange(count + 1) + 0.5, self._log_weights(at) / LN10
        return Chart(
            BIN_WEIGHTS,
            "Each bin has as many walkers as any other, however little weight it holds.",
            Scale("bin, in order of the score", ends=(0.5, count + 0.5), counts=True),
            Scale("weight", log=True, ends=(floor, -0.05 * floor)),
            histogram(edges, logs, "blue", "bin weight", floor),
        )

    @cached_property
    def so_far(self) -> np.ndarray:
        """log10 of the estimate, as it stands after each interval. NaN until there is one."""
        return _log_difference(self.log_arrived, -math.inf) / LN10

    def flow(self, at: int) -> Chart:
        shown, arrived = thinned(at + 1), self.so_far
        living = _log_difference(self.log_living, -math.inf) / LN10
        low = min(float(np.nan_to_num(arrived[-1], nan=self._lightest)) - 2.5, -3)
        series = [
            Series(self.times[shown], living[shown], "line", "blue", "still living"),
            Series(self.times[shown], arrived[shown], "bold", "green", "arrived: the estimate"),
            Series(self.times[[at]], arrived[[at]], "dot", "green", name="arrived so far"),
        ]
        meaning = "The living weight, the arrived and the failed always sum to 1."
        up = Scale("weight", log=True, ends=(low, -0.06 * low))
        return Chart(
            ARRIVED,
            meaning,
            Scale("time t", ends=(0, 1.02 * self.times[-1])),
            up,
            series,
            sample=sample_of(len(shown), at + 1, "intervals"),
        )


class FluxCharts(WeightCharts):
    """The charts of a rate, which is a flux. A walker that arrives lives on at the start."""

    def _as_drawn(self, generation: Generation) -> Generation:
        """One that has arrived has the score of the start, but is drawn at the top."""
        scores = generation.scores
        return generation._replace(scores=np.where(generation.fates > 0, scores.max(), scores))

    def lives_on(self, generation: Generation) -> np.ndarray:
        return np.asarray(generation.fates >= 0)

    @cached_property
    def so_far(self) -> np.ndarray:
        burnt = int(np.searchsorted(self.times, self.run.burn_in * (1 + 1e-9), "right"))
        began, log_before = (
            (self.times[burnt - 1], self.log_arrived[burnt - 1]) if burnt else (0, -math.inf)
        )
        log_times = np.log(np.where(self.times > began, self.times - began, np.nan))
        return (_log_difference(self.log_arrived, log_before) - log_times) / LN10

    def flow(self, at: int) -> Chart:
        cuts, means, end = thinned(len(self.times), STRETCHES + 1), self.so_far, self.times[-1]
        arrived = _log_difference(self.log_arrived[cuts[1:]], self.log_arrived[cuts[:-1]])
        fluxes = (arrived - np.log(np.diff(self.times[cuts]))) / LN10
        middles, past = (self.times[cuts[1:]] + self.times[cuts[:-1]]) / 2, cuts[1:] <= at
        centre = float(np.nan_to_num(means[-1]))
        low, high = centre - 2.2, centre + 1.2
        burn_in = np.array([(0, low), (0, high), (self.run.burn_in, high), (self.run.burn_in, low)])
        shown = thinned(at + 1)
        series = [
            through(
                burn_in, "area", "faint", "burn-in", "What arrives this early does not count."
            )._replace(data={"x": [0, self.run.burn_in]}),
            Series(middles[past], fluxes[past], "speck", "green", "flux"),
            Series(middles[past], fluxes[past], "hair", "green", name="flux, joined").only_drawn(),
            Series(self.times[shown], means[shown], "bold", "blue", "its mean: the rate"),
        ]
        meaning = "The weight that reaches B in a unit of time. It must level off in the burn-in."
        up = Scale("flux into B", log=True, ends=(low, high))
        return Chart(
            FLUX,
            meaning,
            Scale("time t", ends=(0, end)),
            up,
            series,
            sample=sample_of(len(shown), at + 1, "intervals"),
        )


def weight_charts(run: PopulationRecording) -> WeightCharts:
    recycles = issubclass(algorithm_of(run.problem), RateAlgorithm)
    return (FluxCharts if recycles else WeightCharts)(run)
