"""A run at equilibrium, up to a moment of it."""

import numpy as np

from raresim_core import Problem
from raresim_core.problem.geometry.frame import frame
from raresim_core.running.watching.samples import Samples
from raresim_core.theory.equilibrium.gibbs import NODES, exact_average, log_density, log_partition

from ..style.theme import CANDIDATES
from .chart import Chart, Scale, Series, band, log10, segments, thinned, through
from .comparison import LN10
from .figure import joined
from .landscape.plane import Plane
from .shading import Shade, banded

BINS, PAIR_POINTS = 70, 900
COLD = (
    "share of the cold, 0 to 1",
    "Blue holds the coldest temperature, and so counts. Orange is hot, and explores.",
)


class TemperingCharts:
    def __init__(self, problem: Problem, samples: Samples) -> None:
        assert problem.formulas.potential is not None
        self.problem, self.samples, self.window = problem, samples, frame(problem)
        self.potential, self.names = problem.formulas.potential, problem.model.variables
        self.exact = exact_average(problem)
        self._plane = Plane(problem, (0, 1), np.vstack([self.window, [0, 1]]))
        self._energies = self._plane.evaluate(self.potential)
        visited = problem.evaluate(self.potential, samples.points[thinned(len(samples.times))])
        self._ends = float(np.nanmin(self._energies)), float(np.nanquantile(visited, 0.998))
        self._ends = (
            self._ends[0],
            max(self._ends[1], float(np.nanquantile(self._energies, 0.7)), self._ends[0] + 1e-9),
        )
        self._shade = Shade(
            "V: potential", banded(self._energies, *self._ends), self._plane.ends, *self._ends
        )
        self._outline = joined(self._plane.outline(problem.formulas.target))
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
        logs = log_density(
            self.problem, np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        ).reshape(BINS, -1)
        cell = np.prod([axis[1] - axis[0] for axis in axes[1:]]) / 8
        return (
            np.logaddexp.reduce(logs, axis=1) + np.log(cell) - log_partition(self.problem)
        ) / LN10

    def particles(self, at: int) -> Chart:
        points, shares = self.samples.points[at], self.samples.shares[at, :, 0]
        across, meaning = (
            Scale(self.names[0], ends=tuple(self.window[0])),
            "One particle for each temperature.",
        )
        if self.problem.dimension > 1:
            series = [Series(self._outline["x"], self._outline["y"], "bold", "green", "target")]
            series.append(through(points[:, :2], "heat", "heat", *COLD, values=shares))
            return Chart(
                "Particles",
                meaning,
                across,
                Scale(self.names[1], ends=tuple(self.window[1])),
                series,
                self._shade,
            )
        x, (low, high), energies = self._plane.ticks[0], self._ends, self._energies[0]
        inside = self.problem.evaluate(self.problem.formulas.target, x[:, None])
        series = [
            Series(x, energies, "line", "ink", "V"),
            Series(
                x,
                np.where(inside, energies, np.nan),
                "bold",
                "green",
                "target" * bool(inside.any()),
            ),
            Series(
                points[:, 0],
                self.problem.evaluate(self.potential, points),
                "heat",
                "heat",
                *COLD,
                values=shares,
            ),
        ]
        return Chart(
            "Particles",
            meaning,
            across,
            Scale("potential V", ends=(low - 0.07 * (high - low), high + 0.1 * (high - low))),
            series,
        )

    def histogram(self, at: int) -> Chart:
        weights = self._cold[: at + 1].ravel()
        counts = np.bincount(self._bins[: at + 1].ravel(), weights, BINS + 2)[1:-1]
        heights, middles = (
            log10(counts / (weights.sum() or 1) / np.diff(self._edges)),
            self._edges[:-1] + np.diff(self._edges) / 2,
        )
        series = [
            Series(
                middles,
                heights,
                "dot",
                "blue",
                "sampled",
                "Each particle counts by its share of the cold.",
            )
        ]
        top, depth = 1 - float(np.log10(np.ptp(self.window[0]))), 6.0
        if self._gibbs is not None:
            series.insert(
                0,
                Series(
                    middles,
                    self._gibbs,
                    "line",
                    "ink",
                    "exact",
                    "The Gibbs density, by quadrature.",
                ),
            )
            top = float(self._gibbs.max())
            depth = min(max(top - float(np.quantile(self._gibbs.clip(top - 300), 0.25)), 3), 40)
        scales = (
            Scale(self.names[0], ends=tuple(self.window[0])),
            Scale("density", True, (top - depth, top + 0.08 * depth + 0.3)),
        )
        return Chart(
            "Weighted histogram",
            "It fills in as hot particles visit unlikely places.",
            *scales,
            series,
        )

    def estimate(self, at: int) -> Chart:
        samples, kept = self.samples, thinned(len(self.samples.times))
        kept = np.append(kept[kept < at], at)
        times, means, reach = samples.times[kept], samples.estimates[kept], 2 * samples.errors[kept]
        series = [
            Series(*band(times, means - reach, means + reach), "area", "blue", "± 2 errors"),
            Series(times, means, "line", "blue", "so far"),
        ]
        marks = [
            0.0 if not self.problem.event.mean_of else np.nan,
            *(samples.estimates[-1] + np.array([-6, 6]) * np.nan_to_num(samples.errors[-1])),
        ]
        if self.exact is not None:
            series.append(
                Series(
                    [0, samples.times[-1]],
                    [self.exact.value] * 2,
                    "dashed",
                    "ink",
                    "exact",
                    "By quadrature.",
                )
            )
            marks.append(self.exact.value)
        low, high = (
            max(np.nanmin(marks), -np.inf if self.problem.event.mean_of else 0),
            np.nanmax(marks),
        )
        margin = 0.15 * (high - low) or 1
        scales = (
            Scale("time t", ends=(0, float(samples.times[-1]))),
            Scale("estimate", ends=(low - margin, high + margin)),
        )
        return Chart(
            "Running estimate",
            "It begins after the burn-in. The band comes from batches of time.",
            *scales,
            series,
        )

    def visits(self, at: int) -> Chart:
        size = len(self.samples.ladder)
        rungs, shares = np.arange(1, size + 1), self._visits[at] / (at + 1)
        series = [Series([0.5, size + 0.5], [1 / size] * 2, "dashed", "ink", "even")]
        for particle in range(size):
            x, color = (
                rungs + 0.7 * ((particle + 0.5) / size - 0.5),
                CANDIDATES[particle % len(CANDIDATES)],
            )
            series.append(
                Series(
                    *segments(x, 0, x, shares[particle]),
                    "bold",
                    color,
                    "a particle" * (not particle),
                    name=f"particle {particle + 1}",
                )
            )
        if self.problem.method.algorithm == "parallel-tempering":
            accepted = self.samples.acceptance[: at + 1].mean(axis=0)
            series.append(
                Series(
                    rungs[:-1] + 0.5,
                    accepted,
                    "dot",
                    "ink",
                    "swaps accepted",
                    "Between the two temperatures beside it.",
                )
            )
        high = 1.05 if len(series) > size + 1 else min(2.2 / size, 1.05)
        scales = (
            Scale("temperature, coldest first", ends=(0.5, size + 0.5), counts=True),
            Scale("share of time", ends=(0, high)),
        )
        return Chart(
            "Visits",
            "A run has mixed when every particle has had every temperature about equally.",
            *scales,
            series,
        )

    def _pair_shades(self) -> list[Shade]:
        energies, alpha, epsilon = (
            self._energies[0] - self._ends[0],
            self.samples.ladder[1],
            self.problem.model.epsilon,
        )
        product = energies + alpha * energies[:, None]
        symmetrised = -epsilon * np.logaddexp(-product / epsilon, -product.T / epsilon)
        high, ends = 1.3 * float(np.nanquantile(energies, 0.6)), self.window[[0, 0]]
        return [
            Shade("", banded(values - np.nanmin(values), 0, high), ends, 0, high)
            for values in (product, symmetrised)
        ]

    def pair(self, at: int) -> list[Chart]:
        points, shares = (
            array[max(at - PAIR_POINTS, 0) : at + 1]
            for array in (self.samples.points[..., 0], self.samples.shares)
        )
        by_temperature = np.where(shares[:, :1, 0] > 0.5, points, points[:, ::-1])
        ends, name = tuple(self.window[0]), self.names[0]
        return [
            Chart(
                "Product potential", "V(cold) + α V(hot): the cold particle faces the whole barrier.",
                Scale(f"{name}, cold", ends=ends), Scale(f"{name}, hot", ends=ends),
                [through(by_temperature, "speck", "blue", "the pair")], self._pair[0],
            ),
            Chart(
                "Symmetrised potential", "Whichever particle climbs is the hot one, so the barrier is α times as high.",
                Scale(f"{name}, particle 1", ends=ends), Scale(f"{name}, particle 2", ends=ends),
                [through(points, "hair", "blue", "the pair's path")], self._pair[1],
            ),
        ]  # fmt: skip
