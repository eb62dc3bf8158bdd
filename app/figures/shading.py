"""An image in bands of one colour. Its scale is an entry of the legend."""

from bokeh.models import Glyph, Image, LinearColorMapper

from ..style.theme import BANDS
from .chart import Shade
from .layers import Painter, Sheet
from .legend import Key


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
