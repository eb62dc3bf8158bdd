"""Single inputs. Each shows its own error, and takes effect on Enter, on leaving, or on a pause."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import panel as pn
import panel_material_ui as pmui
from param.parameterized import Event

from raresim_core import ProblemError
from raresim_core.problem import values

PAUSE_SECONDS = 0.9
MARGIN = (5, 12)
_COMPACT = {
    "& .MuiInputBase-input": {"padding": "7px 10px"},
    "& .MuiFormHelperText-root": {
        "margin": "3px 2px 0",
        "whiteSpace": "pre-wrap",
        "fontSize": "12px",
        "lineHeight": 1.3,
    },
}


def error_text(error: ProblemError) -> str:
    if error.position is None:
        return error.message
    before, after = error.excerpt()
    return f"{error.message}\nHere: {before}▸{after}"


def select(
    label: str, options: Mapping[str, object] | Sequence[str], value: object, **layout: Any
) -> pmui.Select:
    layout = {"margin": MARGIN, "sizing_mode": "stretch_width"} | layout
    return pmui.Select(label=label, options=options, value=value, size="small", **layout)


def choice(**layout: Any) -> pmui.RadioButtonGroup:
    style = {
        "& button": {"padding": "1px 8px", "whiteSpace": "nowrap", "width": "auto"},
        "flexWrap": "wrap",
    }
    return pmui.RadioButtonGroup(size="small", sx=style, **{"margin": (0, 6)} | layout)


def button(label: str, on_click: Callable[[], object], **options: Any) -> pmui.Button:
    options = {"size": "small", "variant": "outlined", "margin": (2, 4)} | options
    return pmui.Button(label=label, on_click=lambda _: on_click(), **options)


class Field(pn.viewable.Viewer):
    """`key` and `index` say which errors are this field's."""

    def __init__(
        self,
        key: str,
        label: str,
        text: str,
        on_change: Callable[[str], None],
        index: int | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.key, self.index, self._on_change = key, index, on_change
        options = {"margin": MARGIN, "sizing_mode": "stretch_width"} | options
        self.input = pmui.TextInput(
            label=label, value=text, size="small", max_length=100_000, sx=_COMPACT, **options
        )
        self._text = text
        self._typed_at: float | None = None
        self.input.param.watch(lambda event: self._commit(event.new), "value")
        self.input.param.watch(self._typing, "value_input")

    def __panel__(self) -> pn.viewable.Viewable:
        return self.input

    def _typing(self, _: Event) -> None:
        self._typed_at = time.monotonic()

    def _commit(self, text: str) -> None:
        self._typed_at = None
        if text != self._text:
            self._text = text
            self._on_change(text)

    def tick(self) -> None:
        if self._typed_at is not None and time.monotonic() - self._typed_at > PAUSE_SECONDS:
            self._commit(self.input.value_input)

    def display(self, text: str) -> None:
        if text != self._text:
            self._text = text
            self.input.value = text

    def show_error(self, error: ProblemError | None) -> bool:
        mine = (
            error is not None and error.key == self.key and self.index in (None, error.index or 0)
        )
        self.input.param.update(
            error_state=mine, helper_text=error_text(error) if error and mine else ""
        )
        return mine


class SliderField(Field):
    """A number, typed or slid. The slider's range grows to hold what is typed."""

    def __init__(
        self,
        key: str,
        label: str,
        text: str,
        on_change: Callable[[str], None],
        ends: tuple[float, float] | None = None,
        log: bool = False,
        **options: Any,
    ) -> None:
        super().__init__(
            key,
            label,
            text,
            on_change,
            width=104,
            sizing_mode=None,
            margin=0,
            styles={"height": "auto"},
            **options,
        )
        self._log, self._ends, self._moving = log, ends, False
        self.slider = pmui.FloatSlider(
            show_value=False,
            size="small",
            sizing_mode="stretch_width",
            margin=(3, 6, 0, 16),
            tooltips=False,
            css_classes=["slider"],
        )
        self.refit(text)
        self.slider.param.watch(self._slid, "value")
        self._row = pn.Row(self.input, self.slider, margin=MARGIN, sizing_mode="stretch_width")

    def __panel__(self) -> pn.viewable.Viewable:
        return self._row

    def refit(self, text: str, afresh: bool = True) -> None:
        try:
            value = math.log10(values.positive(text)) if self._log else values.real(text)
        except ProblemError:
            return
        low, high = self.slider.start, self.slider.end
        if afresh or not low <= value <= high:
            if self._log:
                low, high = value - 1, value + 1
            else:
                reach = abs(value) or 1
                low, high = self._ends or (value - reach, value + reach)
            low, high = min(low, value), max(high, value)
        self._moving = True
        self.slider.param.update(start=low, end=high, value=value, step=(high - low) / 100)
        self._moving = False

    def _slid(self, event: Event) -> None:
        if not self._moving:
            digits = 2 - math.floor(math.log10(self.slider.end - self.slider.start))
            text = (
                f"{float(f'{10**event.new:.2g}'):g}"
                if self._log
                else f"{round(event.new, digits) + 0:.12g}"
            )
            super().display(text)
            self._on_change(text)

    def _commit(self, text: str) -> None:
        if text != self._text:
            self.refit(text, afresh=False)
        super()._commit(text)

    def display(self, text: str) -> None:
        if text != self._text:
            self.refit(text)
        super().display(text)

    def show_error(self, error: ProblemError | None) -> bool:
        mine = super().show_error(error)
        self.slider.visible, self.input.width = not mine, 290 if mine else 104
        return mine
