"""The landscape: the level sets of ξ over the quasipotential, with A, B, x0 and the instanton."""

from collections.abc import Callable

import numpy as np

from ..chart import Shade
from ..figure import Figure, set_span
from ..layers import Dots, Label, Layer, Look, Numbers
from ..legend import Key
from ..shading import scale_key
from .backdrop import Backdrop
from .placing import Placer
from .plane import Disc, Plane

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
    """`on_drag(name, point, disc)` hears of x0, A or B being moved.

    A close-up needs a finer plane, which `on_close_up` should show.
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
        """One that is a disc gets a handle."""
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
