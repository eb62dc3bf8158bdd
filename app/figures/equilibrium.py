"""A run at equilibrium, up to a moment of it."""

import numpy as np

from raresim_core import Problem
from raresim_core.problem.geometry.frame import frame
from raresim_core.running import Samples
from raresim_core.theory import NODES, exact_average, log_density, log_partition

from ..style.theme import CANDIDATES
from .chart import (
    LN10,
    Chart,
    Scale,
    Series,
    Shade,
    banded,
    log10,
    sample_of,
    segments,
    thinned,
    through,
    with_band,
    with_gaps,
)
from .landscape.plane import Plane

BINS, PAIR_POINTS, PAIR_DOTS = 70, 100, 3000
COLD_LABEL = "share of the cold, 0 to 1"
COLD_MEANING = "Blue holds the coldest temperature, and so counts. Orange is hot, and explores."


class TemperingCharts:
    def __init__(self, problem: Problem, samples: Samples) -> None:
        assert problem.formulas.potential is not None
        self.problem, self.samples, self.window = problem, samples, frame(problem)
        self.potential, self.names = problem.formulas.potential, problem.model.variables
        self.exact = exact_average(problem)
        self._plane = Plane(problem, (0, 1), np.vstack([self.window, [0, 1]]))
        self._energies = self._plane.evaluate(self.potential)
        visited = problem.evaluate(self.potential, samples.points[thinned(len(samples.times))])
        low = float(np.nanmin(self._energies))
        high = float(
            max(np.nanquantile(visited, 0.998), np.nanquantile(self._energies, 0.7), low + 1e-9)
        )
        self._low, self._high = low, high
        bands = banded(self._energies, low, high)
        self._shade = Shade("potential V", bands, self._plane.ends, low, high)
        self._outline = with_gaps(self._plane.outline(problem.formulas.target))
        self._edges = np.linspace(self.window[0, 0], self.window[0, 1], BINS + 1)
        self._bins = np.searchsorted(self._edges, samples.points[..., 0])
        self._cold = samples.shares[..., 0] * samples.counted[:, None]
        self._gibbs = self._marginal()
        self._visits = samples.shares.cumsum(axis=0, dtype=np.float32)
        self._pair = self._pair_shades() if self.has_pair else []

    @property
    def has_pair(self) -> bool:
        return self.problem.dimension == 1 and len(self.samples.ladder) == 2

    def _marginal(self) -> np.ndarray | None:
        """log10 of the exact density of the first variable, in each bin."""
        if self.problem.dimension not in NODES:
            return None
        (low, high), *others = self.window
        axes = [low + (high - low) * (np.arange(8 * BINS) + 0.5) / (8 * BINS)]
        axes += [np.linspace(2 * bottom - top, 2 * top - bottom, 600) for bottom, top in others]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        logs = log_density(self.problem, points).reshape(BINS, -1)
        cell = np.prod([axis[1] - axis[0] for axis in axes[1:]]) / 8
        in_bins = np.logaddexp.reduce(logs, axis=1) + np.log(cell)
        return (in_bins - log_partition(self.problem)) / LN10

    def _scale(self, axis: int, suffix: str = "") -> Scale:
        return Scale(self.names[axis] + suffix, ends=tuple(self.window[axis]))

    def particles(self, at: int) -> Chart:
        """The particles in the plane, or on the potential's curve if there is one variable."""
        problem, points = self.problem, self.samples.points[at]
        if problem.dimension > 1:
            heights, up, shade = points[:, 1], self._scale(1), self._shade
            series = [through(self._outline, "bold", "green", "target")]
        else:
            depth = self._high - self._low
            up = Scale("potential V", ends=(self._low - 0.07 * depth, self._high + 0.1 * depth))
            heights, shade = problem.evaluate(self.potential, points), None
            x, energies = self._plane.ticks[0], self._energies[0]
            inside = problem.evaluate(problem.formulas.target, x[:, None])
            label = "target" if inside.any() else ""
            series = [
                Series(x, energies, "line", "ink", "V"),
                Series(x, np.where(inside, energies, np.nan), "bold", "green", label),
            ]
        cold = self.samples.shares[at, :, 0]
        series.append(
            Series(points[:, 0], heights, "heat", "heat", COLD_LABEL, COLD_MEANING, values=cold)
        )
        meaning = "One particle for each temperature."
        is_equal = self._plane.is_equal
        return Chart("Particles", meaning, self._scale(0), up, series, shade, is_equal=is_equal)

    def histogram(self, at: int) -> Chart:
        weights, widths = self._cold[: at + 1].ravel(), np.diff(self._edges)
        counts = np.bincount(self._bins[: at + 1].ravel(), weights, BINS + 2)[1:-1]
        middles, heights = (
            self._edges[:-1] + widths / 2,
            log10(counts / (weights.sum() or 1) / widths),
        )
        series = []
        top, depth = 1 - float(np.log10(np.ptp(self.window[0]))), 6.0
        if self._gibbs is not None:
            meaning = "The Gibbs density, by quadrature."
            series.append(Series(middles, self._gibbs, "line", "ink", "exact", meaning))
            top = float(self._gibbs.max())
            low = float(np.quantile(self._gibbs.clip(top - 300), 0.25))
            depth = min(max(top - low, 3), 40)
        meaning = "Each particle counts by its share of the cold."
        series.append(Series(middles, heights, "dot", "blue", "sampled", meaning))
        density = Scale("density", log=True, ends=(top - depth, top + 0.08 * depth + 0.3))
        meaning = "It fills in as hot particles visit unlikely places."
        return Chart("Weighted histogram", meaning, self._scale(0), density, series)

    def _estimate_scale(self) -> Scale:
        """The running estimate's axis.

        It holds the last estimate, the exact value, and 0 unless the estimate has a sign.
        """
        last, reach = self.samples.estimates[-1], 6 * np.nan_to_num(self.samples.errors[-1])
        marks = [last - reach, last + reach]
        if self.exact is not None:
            marks.append(self.exact.value)
        if self.problem.quantity.lowest < 0:
            low, high = np.nanmin(marks), np.nanmax(marks)
        else:
            low, high = 0, np.nanmax([0, *marks])
        margin = 0.15 * (high - low) or 1
        return Scale("estimate", ends=(low - margin, high + margin))

    def estimate(self, at: int) -> Chart:
        samples, kept = self.samples, thinned(len(self.samples.times))
        kept, end = np.append(kept[kept < at], at), float(samples.times[-1])
        so_far = Series(samples.times[kept], samples.estimates[kept], "line", "blue", "so far")
        series = with_band(so_far, 2 * samples.errors[kept], "± 2 errors")
        if self.exact is not None:
            exact = [self.exact.value, self.exact.value]
            series.append(Series([0, end], exact, "dashed", "ink", "exact", "By quadrature."))
        meaning = "It begins after the burn-in. The band comes from batches of time."
        time, sample = Scale("time t", ends=(0, end)), sample_of(len(kept), at + 1, "moments")
        return Chart(
            "Running estimate", meaning, time, self._estimate_scale(), series, sample=sample
        )

    def visits(self, at: int) -> Chart:
        size = len(self.samples.ladder)
        rungs, shares = np.arange(1, size + 1), self._visits[at] / (at + 1)
        series = [Series([0.5, size + 0.5], [1 / size, 1 / size], "dashed", "ink", "even")]
        for particle in range(size):
            x = rungs + 0.7 * ((particle + 0.5) / size - 0.5)
            bars, color = (
                segments(x, 0, x, shares[particle]),
                CANDIDATES[particle % len(CANDIDATES)],
            )
            label = "a particle" if particle == 0 else ""
            data = {"x": rungs, "y": shares[particle], "particle": np.full(size, particle + 1)}
            series.append(
                through(bars, "bold", color, label, name="a particle")._replace(data=data)
            )
        high = min(2.2 / size, 1.05)
        if self.samples.acceptance is not None:
            accepted = self.samples.acceptance[: at + 1].mean(axis=0)
            meaning = "Between the two temperatures beside it."
            series.append(
                Series(rungs[:-1] + 0.5, accepted, "dot", "ink", "swaps accepted", meaning)
            )
            high = 1.05
        return Chart(
            "Visits",
            "A run has mixed when every particle has had every temperature about equally.",
            Scale("temperature, coldest first", ends=(0.5, size + 0.5), counts=True),
            Scale("share of time", ends=(0, high)),
            series,
        )

    def _pair_shades(self) -> list[Shade]:
        energies = self._energies[0] - self._low
        alpha, epsilon = self.samples.ladder[1], self.problem.model.epsilon
        product = energies + alpha * energies[:, None]
        symmetrised = -epsilon * np.logaddexp(-product / epsilon, -product.T / epsilon)
        high, ends = 1.3 * float(np.nanquantile(energies, 0.6)), self.window[[0, 0]]
        return [
            Shade("potential", banded(values - np.nanmin(values), 0, high), ends, 0, high)
            for values in (product, symmetrised)
        ]

    def pair(self, at: int) -> list[Chart]:
        """Crossings are rare, so the dots are of all the time so far."""
        stride = len(self.samples.times) // PAIR_DOTS + 1
        points = self.samples.points[: at + 1 : stride, :, 0]
        sample = sample_of(len(points), at + 1, "moments")
        first_is_cold = self.samples.shares[: at + 1 : stride, :1, 0] > 0.5
        by_temperature = np.where(first_is_cold, points, points[:, ::-1])
        path = self.samples.points[max(at - PAIR_POINTS, 0) : at + 1, :, 0]
        return [
            Chart(
                "Product potential",
                "V(cold) + α V(hot): the cold particle faces the whole barrier.",
                self._scale(0, ", cold"),
                self._scale(0, ", hot"),
                [through(by_temperature, "speck", "blue", "the pair")],
                self._pair[0],
                is_equal=True,
                sample=sample,
            ),
            Chart(
                "Symmetrised potential",
                "Whichever particle climbs is the hot one, so the barrier is α times as high.",
                self._scale(0, ", particle 1"),
                self._scale(0, ", particle 2"),
                [
                    through(points, "speck", "blue", "the pair"),
                    through(path, "hair", "ink", "lately"),
                ],
                self._pair[1],
                is_equal=True,
                sample=sample,
            ),
        ]
