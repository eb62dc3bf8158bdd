"""The landscape: the level sets of ξ over the quasipotential, with A, B, x0 and the instanton."""

from collections.abc import Callable, Sequence

import numpy as np

from raresim_core import Loss, Route
from raresim_core.theory.quasipotential import Costs

from ..chart import Shade, thinned
from ..figure import Figure, set_span
from ..layers import Dots, Label, Layer, Look, Numbers, scale_key
from ..legend import Key
from .backdrop import Backdrop
from .plane import Contours, Disc, Plane

# Where words go on a picture, so that they stay inside it and off each other.

LETTER, LINE = 0.016, 0.05  # the room that they take, in shares of the picture


class Placer:
    def __init__(self, ends: np.ndarray) -> None:
        self._low, self._size = ends[:, 0], np.ptp(ends, axis=1)
        self._taken = np.empty((0, 3))  # the middle of each label, and half of its width

    def _shares(self, points: np.ndarray) -> np.ndarray:
        return (points - self._low) / self._size

    def keep_clear(self, point: np.ndarray, letters: float = 3) -> None:
        self._taken = np.vstack([self._taken, [*self._shares(point), LETTER * letters / 2]])

    def at(self, text: str, point: np.ndarray, role: str = "ink", rise: int = 0) -> Label:
        """Centred on the point, or else turned inward from the edge that it is near."""
        across, up = self._shares(point)
        half = LETTER * len(text) / 2 + 0.01
        side = int(across < half) - int(across > 1 - half)
        rise = int(up < LINE * (1 - rise) / 2) - int(up > 1 - LINE * (1 + rise) / 2) or rise
        self.keep_clear(point + self._size * [side * half, rise * LINE], len(text))
        return Label(text, point[0], point[1], role, side, rise)

    def along(self, text: str, line: np.ndarray, role: str, share: float) -> list[Label]:
        """Beside the line, as near to that share of its length as there is room. Or nowhere."""
        places = self._shares(line)
        inside = np.flatnonzero(((places > 0.04) & (places < 0.96)).all(axis=1))
        inside = inside[thinned(len(inside), 40)] if len(inside) else inside
        half = LETTER * len(text) / 2
        for index in inside[np.abs(np.linspace(0, 1, len(inside)) - share).argsort()]:
            across, up = places[index]
            for side, rise in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                middle = np.array([across + side * (half + 0.015), up + rise * 0.8 * LINE])
                if self._is_free(middle, half, places):
                    self._taken = np.vstack([self._taken, [*middle, half]])
                    return [Label(text, line[index, 0], line[index, 1], role, side, rise)]
        return []

    def on(self, text: str, line: np.ndarray, role: str, crowded: np.ndarray) -> list[Label]:
        """Across the line, as far from the `crowded` points as there is room. Or nowhere."""
        line = line[np.isfinite(line).all(axis=1)]
        line = line[thinned(len(line), 60)]
        places, half = self._shares(line), LETTER * len(text) / 2 + 0.01
        gaps = np.linalg.norm(places[:, None] - self._shares(crowded), axis=2)
        for index in np.fmin.reduce(gaps, axis=1).argsort()[::-1]:
            if self._is_free(places[index], half, places[:0]):
                self._taken = np.vstack([self._taken, [*places[index], half]])
                return [Label(text, line[index, 0], line[index, 1], role)]
        return []

    def _is_free(self, middle: np.ndarray, half: float, line: np.ndarray) -> bool:
        gaps = np.abs(self._taken[:, :2] - middle)
        on_a_label = (gaps[:, 0] < self._taken[:, 2] + half) & (gaps[:, 1] < LINE)
        on_its_line = (np.abs(line - middle) < [half, LINE / 3]).all(axis=1)
        fits = half < middle[0] < 1 - half and LINE / 2 < middle[1] < 1 - LINE / 2
        return bool(fits and not on_a_label.any() and not on_its_line.any())


# The landscape: the level sets of ξ over the quasipotential, with A, B, x0 and the instanton.

LEVEL_SETS = 11
MOST_NUMBERED = 5  # contours; of more, every second one is
NEAR = 0.03  # of the picture; a name this near x0 steps aside

LEVEL_SETS_KEY = Key(
    "levels of the score ξ",
    "score",
    "line",
    "Lines of equal score. Where the paths go, a good score's run beside the numbered lines.",
)
INSTANTON = Key(
    "best path",
    "ink",
    "dashed",
    "The instanton: the likeliest way from x₀ to B. As ε falls, successful paths follow it.",
)


class Landscape(Figure):
    """A plane with its sets, level sets and backdrop.

    `on_drag(name, point, disc)` hears of x0, A or B being moved. A close-up needs a finer plane,
    which `on_close_up` should show.
    """

    plane: Plane  # `show_plane` comes before anything else is shown
    grid_lines = ""

    def __init__(
        self,
        on_drag: Callable[[str, np.ndarray, Disc | None], None],
        on_close_up: Callable[[], None],
    ) -> None:
        meaning = "Where paths go. Drag a ring to move x₀, A or B."
        super().__init__("Landscape", meaning)
        self.regions = {
            "avoid": self.area("A", Look("red", alpha=0.25)),
            "target": self.area("B", Look("green", alpha=0.25)),
        }
        self.contours = self.line("contours", Look("contour", 1.1), level="glyph")
        self._contours: dict[float, np.ndarray] = {}
        self._numbers = self.add(Numbers(self, "contour values"))
        self.level_sets = self.line("level sets", Look("score", 0.9, 0.75), level="glyph")
        self.profile = self.line("profile", Look("ink", 3, 0.8), axis="right")
        self.add_paths()
        self.instanton = self.line("instanton", Look("ink", 2, dash="dashed"))
        self.level = self.line("level", Look("level", 2.8))
        self.lit_level = self.line("lit level", Look("ink", 1.8))
        self.start = self.dots("start", Look("ink", 9))
        rings = self.add(Dots(self, "handles", "overlay"))
        rings.source.on_change("tags", self._dragged)
        self._rings, self._on_drag, self._on_close_up = rings, on_drag, on_close_up
        self.handles = Layer(rings, Look("ink", 23, alpha=0, dash="dotted"), "handles")
        self.handles.stands_for = {}
        self._handles: dict[str, tuple[np.ndarray, Disc | None]] = {}
        self._names: list[tuple[str, np.ndarray, int]] = []  # of x0 and the sets, and their rise
        self._shade: Shade | None = None
        self.backdrop_key: Key | None = None
        self.expect(self.level_sets.sheet, self.level.sheet)

    def add_paths(self) -> None:
        """A subclass adds its own layers here, above the sets and below the marks."""

    def own_keys(self) -> list[Key]:
        return []

    def update_legend(self) -> None:
        levels = [] if self.level_sets.is_empty else [LEVEL_SETS_KEY]
        self.explain(*levels, *filter(None, [self.backdrop_key]), *self.own_keys())

    def show_plane(self, plane: Plane) -> None:
        self.plane = plane
        self.x_axis.axis_label, self.y_axis.axis_label = plane.labels
        self.keep_shape(plane.is_equal)
        start = plane.origin[plane.axes]
        self.start.put(start[:1], start[1:])
        shows_observed = plane.problem.dimension + 1 in plane.axes
        self._handles = {} if shows_observed else {"start": (start, None)}
        self._names = [("x₀", start, -1)]
        for key in self.regions:
            self._show_region(key)
        self.handles.put(*np.reshape([place for place, _ in self._handles.values()], (-1, 2)).T)
        self._rings.is_stale = True  # the browser may have moved one
        self.fit(plane.home)
        self.name_places()

    def close_up(self, ends: np.ndarray | None) -> None:
        if ends is not self.close_up_ends:
            self.close_up_ends = ends
            self._on_close_up()

    def path_names(self, placer: Placer) -> list[Label]:
        return []

    def name_places(self) -> None:
        """Names come first, and the contours' values take the room that is left."""
        placer = Placer(self.shown_ends)
        low, high = self.shown_ends.T
        names: list[Label] = [
            placer.at(text, point, rise=rise)
            for text, point, rise in self._names
            if self.plane.is_equal or ((low <= point) & (point <= high)).all()
        ]
        self.labels.put("places", *names, *self.path_names(placer))
        crowded = np.vstack([self.start.points, self.instanton.points])
        lines = list(self._contours.items())
        values = [
            label
            for value, line in (lines[1::2] if len(lines) > MOST_NUMBERED else lines)
            for label in placer.on(f"{value:g}".replace("-", "−"), line, "contour", crowded)
        ]
        self._numbers.put("values", *values)

    def _show_region(self, key: str) -> None:
        """Draw A or the target. One that is a disc gets a handle."""
        plane, kind = self.plane, self.plane.problem.kind
        region = plane.region(getattr(plane.problem.formulas, key))
        self.regions[key].trace(ring for rings in plane.polygons(region) for ring in rings)
        if (middle := plane.middle(region)) is not None:
            is_on_start = np.abs(middle - plane.origin[plane.axes]) < NEAR * np.ptp(
                plane.home, axis=1
            )
            self._names.append(
                ("A" if key == "avoid" else kind.target_label, middle, int(is_on_start.all()))
            )
        if kind.is_race and (disc := plane.disc(region)) is not None:
            self._handles[key] = (disc.centre, disc)

    def _dragged(self, _: str, __: object, dropped: list[object]) -> None:
        match dropped:
            case [int(index), int() | float() as x, int() | float() as y, _]:
                for key, (_place, disc) in list(self._handles.items())[index : index + 1]:
                    self._on_drag(key, np.array([x, y], float), disc)

    @property
    def shade(self) -> Shade | None:
        """The backdrop as an image, even where the page draws it as a curve."""
        return self._shade

    def show_backdrop(self, backdrop: Backdrop) -> None:
        shade, is_curve = backdrop.shade, len(backdrop.profile) > 0
        self._shade = shade
        self.shading.put(None if is_curve else shade)
        self.backdrop_key = scale_key(shade)
        if backdrop.contours:
            meaning = f"{shade.meaning} The lines are evenly spaced in it."
            self.backdrop_key = Key(f"levels of the {shade.title}", "contour", "line", meaning)
        self._show_contours(backdrop.contours, shade.title)
        if is_curve:
            self.backdrop_key = Key(f"{shade.title}, on the right", "ink", "bold", shade.meaning)
            axis = self.right_axis or self.add_right_axis(shade.title, "ink")
            axis.name, axis.ticker.desired_num_ticks = shade.title, 6
            margin = 0.1 * (shade.high - shade.low)
            set_span(self.canvas.extra_y_ranges["right"], shade.low - margin, shade.high + margin)
        if self.right_axis is not None:
            self.right_axis.visible = is_curve
        self.profile.put(*backdrop.profile.T)
        self.update_legend()

    def _show_contours(self, contours: dict[float, np.ndarray], title: str) -> None:
        self._contours = contours
        rows = [np.insert(line, 2, value, axis=1) for value, line in contours.items()]
        x, y, values = np.concatenate([np.empty((0, 3)), *rows]).T
        self.contours.put(x, y)
        known = np.isfinite(x)
        self.contours.stands_for = {"x": x[known], "y": y[known], title: values[known]}
        self.name_places()

    def show_level_sets(self, ends: tuple[float, float] | None) -> None:
        levels = [] if ends is None else np.linspace(ends[0], ends[1], LEVEL_SETS).tolist()
        self.level_sets.trace(self.plane.level_sets(levels))
        self.update_legend()

    def show_level(self, layer: Layer, level: float | None) -> None:
        layer.trace([] if level is None else self.plane.level_sets([level]))

    def show_instanton(self, points: np.ndarray | None) -> None:
        fits = points is not None and max(self.plane.axes) < points.shape[1]
        self.instanton.trace([self.plane.project(points)] if points is not None and fits else [])
        self.name_places()
        self.update_legend()


# The landscape at one level, with the paths that Loss(l) compares, and a better score's levels.
#
# After Cérou, Martel and Rousset, figures 2 and 3.

ENTRANCES = Key(
    "where replicas enter it",
    "ink",
    "dot",
    "Where the replicas of the Watch tab's run first reached this level.",
)
LEVEL = Key("this level", "level", "bold", "Point at the plots on the right to choose another.")
BETTER = Key("levels of the new score", "green", "bold", "They should follow the numbered lines.")
MISSED = Key(
    "a route that the score misses",
    "red",
    "bold",
    "It was found without the score. Runs take it under a tenth as often as they should.",
)
GLOSSARY = (
    "On the picture: the best path is the instanton, the likeliest way to B. The typical path is "
    "the cheapest way to this level, and most replicas take it. The lucky path is the rare way "
    "through it that adds most to the variance. A good level lies between the two dotted lines, "
    "whose points are as hard to reach, and as near to B, as the best path's crossing."
)


def telling_level(loss: Loss) -> float:
    """The critical level, unless that is at the start, where the paths are too short to see."""
    early = float(np.interp(0.3 * loss.cost, loss.cost_to_level, loss.levels))
    return max(loss.critical_level, early)


class FaultsFigure(Landscape):
    def add_paths(self) -> None:
        self.as_hard = self.line("as hard to reach", Look("purple", 2, dash="dotted"))
        self.as_near = self.line("as near to B", Look("green", 2, dash="dotted"))
        self.typical = self.line("typical path", Look("blue", 4))
        self.lucky = self.line("lucky path", Look("orange", 3))
        self.sequel = self.line("lucky sequel", Look("orange", 1.5))
        self.better = self.line("new level sets", Look("green", 1.8))
        self.entrances = self.dots("entrances", Look("ink", 4))
        self.routes = self.line("routes", Look("ink", 1.5))
        self.missed = self.line("missed routes", Look("red", 4))
        self._routes: list[tuple[Route, np.ndarray]] = []  # each with its line in the plane

    def own_keys(self) -> list[Key]:
        shown = ((LEVEL, self.level), (ENTRANCES, self.entrances), (BETTER, self.better))
        return [key for key, layer in (*shown, (MISSED, self.missed)) if not layer.is_empty]

    def show_routes(self, routes: Sequence[Route]) -> None:
        """A lone route is the best path, which is drawn anyway."""
        fits = len(routes) > 1 and max(self.plane.axes) < self.plane.problem.dimension
        self._routes = [(one, self.plane.project(one.path)) for one in routes if fits]
        self.routes.trace(line for one, line in self._routes if not one.is_missed)
        self.missed.trace(line for one, line in self._routes if one.is_missed)

    def _show_section(self, loss: Loss, level: float) -> None:
        section, costs = loss.section_near(level), loss.costs
        as_hard, as_near = [], []
        if isinstance(costs, Costs):
            as_hard = Contours(costs.axes, costs.from_start.T).lines(section.entry_cost)
            as_near = Contours(costs.axes, costs.to_target.T).lines(loss.cost - section.entry_cost)
        self.as_hard.trace(as_hard)
        self.as_near.trace(as_near)
        self.typical.trace([self.plane.project(section.typical_path)])
        if loss.judgement.fault == "none":
            self.lucky.put()
            self.sequel.put()
        else:
            self.lucky.trace([self.plane.project(section.lucky_path)])
            self.sequel.trace([self.plane.project(section.lucky_sequel)])

    def display(self, loss: Loss | None, level: float | None, entrances: np.ndarray) -> None:
        if loss is not None and level is not None and max(self.plane.axes) < loss.problem.dimension:
            self._show_section(loss, level)
        else:
            for layer in (self.as_hard, self.as_near, self.typical, self.lucky, self.sequel):
                layer.put()
        self.entrances.put(*(entrances[:, self.plane.axes].T if len(entrances) else ()))
        self.show_level(self.level, level)
        self.name_places()
        self.update_legend()

    def path_names(self, placer: Placer) -> list[Label]:
        labels = []
        for route, line in self._routes:
            cost = "" if route.cost is None else f"cost {route.cost:.3g}, "
            role = "red" if route.is_missed else "ink"
            labels += placer.along(f"{cost}{route.share:.0%}", line, role, 0.7)
        named: tuple[tuple[str, Layer, float], ...] = (
            ("typical path", self.typical, 1),
            ("lucky path", self.lucky, 0.8),
            ("best path", self.instanton, 0.8),
            ("as hard to reach", self.as_hard, 0.3),
            ("as near to B", self.as_near, 0.1),
        )
        for text, layer, share in named:
            labels += placer.along(text, layer.points, layer.look.role, share)
        return labels
