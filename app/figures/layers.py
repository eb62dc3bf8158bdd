"""What a figure draws, as layers that share few Bokeh models, since a page costs by its models.

A `Sheet` is one renderer, which is made when one of its layers first has data. All the curves of a
figure are the rows of one sheet, and a frame sends only the rows that have changed.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from bokeh.core.properties import field, value
from bokeh.models import (
    ColumnDataSource,
    Glyph,
    Image,
    LinearColorMapper,
    MultiLine,
    Patches,
    Scatter,
    Selection,
    Text,
    UnionRenderers,
)
from numpy.typing import ArrayLike

from ..style.theme import BANDS
from .chart import Shade, with_gaps
from .legend import FONT, Key

DASHES = {"solid": [], "dashed": [7, 5], "dotted": [2, 4]}

Columns = dict[str, np.ndarray]


class Look(NamedTuple):
    role: str  # of its colour
    size: float = 1.5  # of a line, a dot or type
    alpha: float = 1.0
    dash: str = "solid"
    marker: str = "circle"


class Painter(Protocol):
    """A figure, as its sheets see it."""

    zoom: float
    selection: Selection
    policy: UnionRenderers
    color: Callable[[str], Sequence[str]]


def columns(x: ArrayLike, y: ArrayLike, **others: ArrayLike) -> Columns:
    with np.errstate(over="ignore"):
        return {
            name: np.array(values, np.float32)
            for name, values in {"x": x, "y": y, **others}.items()
        }


class Layer:
    """Points that look alike. NaN breaks a line."""

    def __init__(self, sheet: "Sheet", look: Look, name: str) -> None:
        self.sheet, self.look, self.name = sheet, look, name
        self.data = columns([], [])
        self.stands_for: Mapping[str, ArrayLike] | None = None  # in a CSV, in place of the points
        sheet.layers.append(self)
        sheet.is_stale = True

    @property
    def is_empty(self) -> bool:
        return not len(self.data["x"])

    @property
    def points(self) -> np.ndarray:
        return np.column_stack([self.data["x"], self.data["y"]])

    def put(self, x: ArrayLike = (), y: ArrayLike = (), **others: ArrayLike) -> None:
        """With no arguments, it is emptied."""
        new = columns(x, y, **others)
        same = (np.array_equal(self.data.get(name, ()), new[name], equal_nan=True) for name in new)
        if not all(same):
            self.data = new
            self.sheet.changed.add(self)

    def trace(self, lines: Iterable[np.ndarray]) -> None:
        """Hold these lines. Each line is rows of x and y."""
        self.put(*with_gaps(lines).T)

    def restyle(self, look: Look, name: str | None = None) -> None:
        name = self.name if name is None else name
        if (look, name) != (self.look, self.name):
            self.look, self.name, self.sheet.is_stale = look, name, True


class Sheet:
    """One Bokeh renderer, and the layers that share it.

    `level` is Bokeh's. Only the overlay is drawn again without the axes and the image.
    """

    depth = 0  # among the sheets of one level, the deepest comes first

    def __init__(self, painter: Painter, name: str, level: str, axis: str = "default") -> None:
        self.painter, self.name, self.level, self.axis = painter, name, level, axis
        self.layers: list[Layer] = []
        self.changed: set[Layer] = set()
        self.is_stale = False  # whether all must be sent, and not only the changed layers
        self.is_expected = False  # whether it is made before it has data

    @cached_property
    def source(self) -> ColumnDataSource:
        painter = self.painter
        return ColumnDataSource(
            name=self.name, selected=painter.selection, selection_policy=painter.policy
        )

    @cached_property
    def glyph(self) -> Glyph:
        return self.make_glyph()

    @property
    def is_empty(self) -> bool:
        return all(layer.is_empty for layer in self.layers)

    def send(self) -> bool:
        """Send what has changed. Returns whether there was anything."""
        is_due = self.is_stale or bool(self.changed)
        if self.is_stale:
            self.send_all()
        elif self.changed:
            self.send_changes()
        self.is_stale, self.changed = False, set()
        return is_due

    def make_glyph(self) -> Glyph:
        raise NotImplementedError

    def send_all(self) -> None:
        raise NotImplementedError

    def send_changes(self) -> None:
        self.send_all()


class Curves(Sheet):
    """A row for each layer."""

    depth = 2

    def make_glyph(self) -> Glyph:
        return MultiLine(
            xs="xs",
            ys="ys",
            line_color="color",
            line_width="width",
            line_alpha="alpha",
            line_dash=field("dash"),
        )

    def send_all(self) -> None:
        looks = [layer.look for layer in self.layers]
        self.source.data = {
            "xs": [layer.data["x"] for layer in self.layers],
            "ys": [layer.data["y"] for layer in self.layers],
            "name": [layer.name for layer in self.layers],
            "color": [self.painter.color(look.role) for look in looks],
            "width": [look.size * self.painter.zoom for look in looks],
            "alpha": [look.alpha for look in looks],
            "dash": [DASHES[look.dash] for look in looks],
        }

    def send_changes(self) -> None:
        rows = [(row, one.data) for row, one in enumerate(self.layers) if one in self.changed]
        self.source.patch({f"{axis}s": [(row, data[axis]) for row, data in rows] for axis in "xy"})


class Areas(Curves):
    """Filled shapes. A ring inside another is a hole. The size is that of the outline."""

    depth = 3

    def make_glyph(self) -> Glyph:
        return Patches(
            xs="xs",
            ys="ys",
            fill_color="color",
            fill_alpha="alpha",
            line_color="color",
            line_width="width",
        )


class Dots(Sheet):
    """Markers, in one layer. With the role heat, its column `value` runs from 0 to 1."""

    depth = 1

    def make_glyph(self) -> Glyph:
        return Scatter(x="x", y="y")

    def send_all(self) -> None:
        look, color = self.layers[0].look, self.painter.color
        self.source.name = self.layers[0].name
        self.glyph.update(size=look.size * self.painter.zoom, marker=look.marker)
        if look.role == "heat":
            mapper = LinearColorMapper(color("heat"), low=0, high=1)
            self.glyph.update(fill_color=field("value", mapper), line_color=color("ink"))
        elif look.marker == "circle" and look.alpha == 0:  # a ring
            self.glyph.update(fill_alpha=0.06, line_dash=look.dash, line_width=1.3)
            self.glyph.update(fill_color=color(look.role), line_color=color(look.role))
        else:
            edge = color("paper" if look.size > 6 else look.role)
            self.glyph.update(fill_color=color(look.role), line_color=edge)
            self.glyph.update(fill_alpha=look.alpha, line_alpha=float(look.alpha == 1))
        self.send_changes()

    def send_changes(self) -> None:
        layer = self.layers[0]
        no_values = {"value": np.empty(0, np.float32)} if layer.is_empty else {}
        self.source.data = no_values | layer.data


class Label(NamedTuple):
    """A text at a point.

    `side` is where the text stands: −1 left of the point, 1 right; `rise` 1 above, −1 below.
    """

    text: str
    x: float
    y: float
    role: str = "ink"
    side: int = 0
    rise: int = 0


class Labels(Sheet):
    """Words on the picture, in groups that are replaced as a whole."""

    SIZE, GAP, STYLE, LEVEL = 12.5, 7, "bold", "overlay"

    def __init__(self, painter: Painter, name: str) -> None:
        super().__init__(painter, name, self.LEVEL)
        self._groups: dict[str, Sequence[Label]] = {}

    @property
    def is_empty(self) -> bool:
        return not any(self._groups.values())

    @property
    def shown(self) -> list[Label]:
        return [label for group in self._groups.values() for label in group]

    def put(self, group: str, *labels: Label) -> None:
        if labels != self._groups.get(group, ()):
            self._groups[group], self.is_stale = labels, True

    def make_glyph(self) -> Glyph:
        return Text(
            x="x",
            y="y",
            text="text",
            text_color="color",
            text_align=field("align"),
            x_offset="across",
            y_offset="down",
            text_font=value(FONT),
            text_font_style=self.STYLE,
            text_baseline="middle",
            background_fill_alpha=field("backing"),
            border_radius=3,
            padding=(2, 0),
        )

    def send_all(self) -> None:
        labels = self.shown
        zoom, color = self.painter.zoom, self.painter.color
        self.glyph.update(
            text_font_size=f"{self.SIZE * zoom:g}px", background_fill_color=color("paper")
        )
        self.source.data = {
            "x": [float(label.x) for label in labels],
            "y": [float(label.y) for label in labels],
            "text": [label.text for label in labels],
            "color": [color(label.role) for label in labels],
            "align": [("right", "center", "left")[label.side + 1] for label in labels],
            "across": [label.side * self.GAP * zoom for label in labels],
            "down": [-label.rise * 2.4 * self.GAP * zoom for label in labels],
            "backing": [0.75 if len(label.text) > 2 else 0 for label in labels],
        }


class Numbers(Labels):
    """Small ones, that lie under all that moves."""

    SIZE, STYLE, LEVEL = 10.5, "normal", "glyph"


# An image in bands of one colour. Its scale is an entry of the legend.


def scale_key(shade: Shade) -> Key:
    ends = f"{shade.low:z.3g} to {shade.high:z.3g}".replace("-", "−")
    label = f"{shade.title}, {ends}" if shade.title else ends
    return Key(label, shade.palette, "heat", shade.meaning or "Point at the picture to read it.")


class Shading(Sheet):
    def __init__(self, painter: Painter) -> None:
        super().__init__(painter, "backdrop", "image")
        self.shade: Shade | None = None

    @property
    def is_empty(self) -> bool:
        return self.shade is None

    def put(self, shade: Shade | None) -> None:
        old, self.shade = self.shade, shade
        if old is None or shade is None:
            self.is_stale |= old is not shade
        else:
            self.is_stale |= old.bands is not shade.bands

    def make_glyph(self) -> Glyph:
        bands = LinearColorMapper(low=-0.5, high=BANDS - 0.5, high_color=(0, 0, 0, 0))
        return Image(image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=bands)

    def send_all(self) -> None:
        if (shade := self.shade) is None:
            self.source.data = {name: [] for name in self.source.data}
            return
        (left, right), (bottom, top) = shade.ends.tolist()
        self.glyph.color_mapper.palette = self.painter.color(shade.palette)
        self.source.data = {
            "image": [shade.bands],
            "x": [left],
            "y": [bottom],
            "dw": [right - left],
            "dh": [top - bottom],
        }
        # From these the browser tells a band's value, for the pointer and for a CSV.
        self.source.tags = [shade.low, (shade.high - shade.low) / BANDS, BANDS, shade.title]
