"""Several lines of text in one model. Every line is escaped, so it may quote the user."""

import re
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import panel as pn
from panel.models import HTML

from ..style.theme import stylesheet

SHOWN_CAUTIONS = 2
_POWER = re.compile(r"[\d.]+ × 10[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")


class Verdict(NamedTuple):
    """One plain sentence and a remedy. The details are one click further."""

    sentence: str = ""
    remedy: str = ""
    tone: str | None = None  # success, warning or error
    details: tuple[str, ...] = ()
    grade: str = ""  # good, fair or poor, if it is that of a score


def line(kind: str, text: str, tone: str | None = None) -> str:
    """One escaped line of text. `kind` is its class in `words.css`."""
    unbroken = _POWER.sub(r"<span>\g<0></span>", escape(text))
    return f'<div class="{kind} {tone or ""}"><pre>{unbroken}</pre></div>' if text else ""


def progress_bar(share: float | None) -> str:
    return "" if share is None else f'<progress value="{share:.2f}"></progress>'


def _one_click_further(label: str, texts: Sequence[str]) -> str:
    paragraphs = "".join(f"<p>{escape(text)}</p>" for text in texts)
    return f'<button popovertarget="more">{label}</button><div id="more" popover>{paragraphs}</div>'


def caution_lines(cautions: Sequence[str]) -> str:
    """The cautions; or if there are many, the first and a button for all."""
    shown, more = "\n".join(cautions), ""
    if len(cautions) > SHOWN_CAUTIONS:
        shown = cautions[0]
        more = _one_click_further(f"All {len(cautions)} cautions", cautions)
    return f'<div class="warnings warning"><pre>{escape(shown)}</pre> {more}</div>'


def verdict_lines(verdict: Verdict, is_stale: bool) -> str:
    """While a field has an error, the verdict is on older settings, and loses its colour."""
    why = _one_click_further("Why?", verdict.details) if verdict.details else ""
    remedy = f'<div class="remedy"><pre>{escape(verdict.remedy)}</pre> {why}</div>'
    return line("verdict", verdict.sentence, "note" if is_stale else verdict.tone) + remedy


class Lines(pn.viewable.Viewer):
    """Lines of text.

    The model is written to directly. A pane would have Bokeh walk the page at each change.
    """

    def __init__(self, margin: tuple[int, ...] = (0, 0), **styles: str) -> None:
        super().__init__()
        layout = {"sizing_mode": "stretch_width", "margin": margin, "styles": styles}
        self._model = HTML(disable_math=True, stylesheets=[stylesheet("words")], **layout)
        self._pane = pn.pane.Bokeh(self._model)

    def __panel__(self) -> pn.pane.Bokeh:
        return self._pane

    def write(self, *lines: str) -> None:
        self._model.text = escape("".join(lines))  # the browser's side undoes this escape
