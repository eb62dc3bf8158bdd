"""An image in bands of one colour, with its scale."""

from bokeh.models import ColorBar, ColumnDataSource, Image, LinearColorMapper

from ..style.theme import BANDS
from .chart import Shade
from .figure import Figure, plain_numbers
from .legend import FONT


class Shading:
    def __init__(self, figure: Figure) -> None:
        self.image = ColumnDataSource(
            {name: [] for name in ("image", "x", "y", "dw", "dh")}, name="backdrop"
        )
        bands = LinearColorMapper(low=-0.5, high=BANDS - 0.5, high_color=(0, 0, 0, 0))
        self.bar = ColorBar(
            color_mapper=LinearColorMapper(low=0, high=1),
            width=9,
            padding=4,
            margin=0,
            title_text_font=FONT,
            major_label_text_font=FONT,
            title_text_font_style="normal",
            major_tick_line_color=None,
            background_fill_alpha=0,
            title_standoff=3,
            visible=False,
        )
        for mapper in (bands, self.bar.color_mapper):
            figure.paint(mapper, palette="field")
        figure.paint(
            self.bar,
            title_text_color="muted",
            major_label_text_color="muted",
            bar_line_color="faint",
        )
        self.bar.formatter = plain_numbers()
        figure.scale(self.bar, title_text_font_size=12, major_label_text_font_size=11)
        figure.add(
            Image(image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=bands),
            self.image,
            level="image",
        )
        figure.canvas.add_layout(self.bar, "right")
        self._shown: Shade | None = None

    def display(self, shade: Shade | None) -> None:
        shown, self._shown = self._shown, shade
        self.bar.visible = shade is not None
        if shade is None and shown is not None:
            self.image.data = {name: [] for name in self.image.data}
        elif shade is not None and (shown is None or shown.bands is not shade.bands):
            (left, right), (bottom, top) = shade.ends
            self.image.data = {
                "image": [shade.bands],
                "x": [left],
                "y": [bottom],
                "dw": [right - left],
                "dh": [top - bottom],
            }
            self.image.tags = [shade.low, (shade.high - shade.low) / BANDS, BANDS]  # for its CSV
            self.bar.title = shade.title
            self.bar.color_mapper.update(low=shade.low, high=shade.high)
