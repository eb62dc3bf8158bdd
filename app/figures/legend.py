"""The line above a figure: its title and its legend, with tooltips, and its buttons."""

from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

from ..style.theme import FAMILIES

FONT = "Roboto, Arial, sans-serif"
STROKES = {"line": "1.5px solid", "bold": "3px solid"}
CORNERS = (
    '<svg viewBox="0 0 12 12" width="0.85em" fill="none" stroke="currentColor" stroke-width="1.3">'
    '<path d="M1 4V1h3M8 1h3v3M11 8v3H8M4 11H1V8"/></svg>'
)
GESTURES = "Drag to pan, and scroll to zoom. This button, or a double click, undoes both."


class Key(NamedTuple):
    """One entry of a legend."""

    label: str
    role: str
    shape: str  # line, bold, dashed, dotted, area, dot, heat, or families
    meaning: str


def _swatch(shape: str, colors: Sequence[str]) -> str:
    gradient = f"linear-gradient(90deg, {', '.join(colors)})"
    match shape:
        case "families":
            return f"width: 16px; height: 4px; background: {gradient}"
        case "heat":
            return f"width: 28px; height: 8px; outline: 1px solid #8886; background: {gradient}"
        case "area":
            return f"width: 10px; height: 10px; opacity: 0.75; background: {colors[0]}"
        case "dot":
            return f"width: 7px; height: 7px; border-radius: 50%; background: {colors[0]}"
    stroke = STROKES.get(shape, f"2px {shape}")
    return f"width: 16px; border-top: {stroke} {colors[0]}"


def _entry(key: Key, color: Sequence[str]) -> str:
    """One entry's HTML. An exported figure's legend is drawn from the `data-` attributes."""
    colors = [color] if isinstance(color, str) else [color[0], color[len(color) // 2], color[-1]]
    if key.shape == "families":
        colors = list(FAMILIES[:4])
    return (
        f'<span title="{escape(key.meaning)}" data-shape="{key.shape}" '
        f'data-colors="{" ".join(colors)}">'
        f'<i style="{_swatch(key.shape, colors)}"></i>{escape(key.label)}</span>'
    )


def legend_html(
    title: str,
    meaning: str,
    keys: Sequence[Key],
    canvas_id: str,
    color: Callable[[str], Sequence[str]],
    zoom: float,
) -> str:
    """The line above a figure. `color` gives a role's colour in the current theme."""
    entries = "".join(_entry(key, color(key.role)) for key in keys)
    downloads = "".join(
        f'<button aria-label="Download {escape(title)} as {kind.upper()}" '
        f"onclick=\"plots.download('{canvas_id}', '{kind}', this)\">{kind.upper()}</button>"
        for kind in ("svg", "png", "csv")
    )
    reset = (
        f'<button class="home" aria-label="Show all of {escape(title)}" title="{GESTURES}" '
        f"onclick=\"plots.reset('{canvas_id}')\">{CORNERS}</button>"
    )
    return (
        f'<div class="legend" style="font: {11.5 * zoom}px/1.45 {FONT}; color: {color("muted")}">'
        f'<b title="{escape(meaning)}" style="color: {color("ink")}">{escape(title)}</b>'
        f"{entries}<menu><nav tabindex=-1>{downloads}</nav>{reset}</menu></div>"
    )
