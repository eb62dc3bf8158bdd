"""The line above a figure: its title and its legend, with tooltips, and its downloads."""

from collections.abc import Callable, Sequence
from html import escape
from typing import NamedTuple

from ..style.theme import FAMILIES

FONT = "Roboto, sans-serif"
STROKES = {"line": "1.5px solid", "bold": "3px solid"}


class Key(NamedTuple):
    """One entry of a legend."""

    label: str
    role: str
    shape: str  # line, bold, dashed, dotted, area, dot, heat, or families
    meaning: str


def _gradient(colors: Sequence[str]) -> str:
    return f"linear-gradient(90deg, {', '.join(colors)})"


def _swatch(shape: str, color: Sequence[str]) -> str:
    match shape:
        case "families":
            return f"width: 16px; height: 4px; background: {_gradient(FAMILIES[:4])}"
        case "heat":
            return f"width: 24px; height: 7px; background: {_gradient(color[::10])}"
        case "area":
            return f"width: 10px; height: 10px; opacity: 0.75; background: {color}"
        case "dot":
            return f"width: 7px; height: 7px; border-radius: 50%; background: {color}"
    stroke = STROKES.get(shape, f"2px {shape}")
    return f"width: 16px; border-top: {stroke} {color}"


def legend_html(
    title: str,
    meaning: str,
    keys: Sequence[Key],
    canvas_id: str,
    color: Callable[[str], Sequence[str]],
    zoom: float,
) -> str:
    """`color` gives a role's colour in the current theme."""
    entries = "".join(
        f'<span title="{escape(key.meaning)}">'
        f'<i style="{_swatch(key.shape, color(key.role))}"></i>{escape(key.label)}</span>'
        for key in keys
    )
    buttons = "".join(
        f'<button aria-label="Download {escape(title)} as {kind.upper()}" '
        f"onclick=\"raresim.download('{canvas_id}', '{kind}')\">{kind.upper()}</button>"
        for kind in ("svg", "png", "csv")
    )
    return (
        f'<div class="legend" style="font: {11.5 * zoom}px/1.45 {FONT}; color: {color("muted")}">'
        f'<b title="{escape(meaning)}" style="color: {color("ink")}">{escape(title)}</b>'
        f"{entries}<nav tabindex=-1>{buttons}</nav></div>"
    )
