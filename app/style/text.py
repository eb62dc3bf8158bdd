"""Text on the page. Markdown and HTML panes run script, so what may quote a user is `plain`."""

from typing import Any

import panel as pn

_STYLE = "pre { margin: 0; font: inherit; white-space: pre-wrap; overflow-wrap: anywhere }"
MUTED = "var(--muted)"


def plain(
    text: str = "", size: float = 13, color: str | None = None, bold: bool = False, **layout: Any
) -> pn.pane.Str:
    styles = {
        "font-size": f"calc({size}px * var(--zoom, 1))",
        "line-height": "1.35",
        "font-weight": "700" if bold else "400",
        "font-family": "var(--font)",
    }
    if color:
        styles["color"] = color
    styles |= layout.pop("styles", {})
    layout = {"margin": 0, "sizing_mode": "stretch_width"} | layout
    return pn.pane.Str(text, styles=styles, stylesheets=[_STYLE], **layout)


def tint(pane: pn.pane.Str, tone: str | None, usual: str = "inherit") -> None:
    """`tone` is success, warning, error, or None for the usual colour."""
    color = f"var(--{tone})" if tone else usual
    if pane.styles.get("color") != color:
        pane.styles = {**pane.styles, "color": color}
