"""Colours and type. The hues are Okabe and Ito's, which colour-blind readers can tell apart."""

from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bokeh.palettes import interp_palette
from bokeh.themes import Theme

_APP = Path(__file__).parents[1]
ASSETS = _APP / "assets" if (_APP / "assets").is_dir() else _APP.parent / "assets"

FAMILIES = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#8C7A00", "#7B5EA7")
CANDIDATES = ("blue", "orange", "green", "pink", "purple", "red")
BANDS = 15

# role: (in the light theme, in the dark one). Each is a colour, or a palette of them.
COLORS: dict[str, tuple[Sequence[str], Sequence[str]]] = {
    "paper": ("#ffffff", "#14181d"),
    "ink": ("#1b2430", "#eef2f6"),
    "muted": ("#5a6675", "#a3aebb"),
    "faint": ("#b4bcc6", "#4d5866"),
    "grid": ("#eceff3", "#232a32"),
    "level": ("#c2185b", "#ff6ea5"),
    "score": ("#a0527a", "#d9a3c0"),
    "blue": ("#0072B2", "#56B4E9"),
    "orange": ("#D98A00", "#F0B030"),
    "red": ("#D55E00", "#FF8243"),
    "green": ("#008A63", "#2FCB9F"),
    "purple": ("#7B5EA7", "#B79BE8"),
    "pink": ("#CC79A7", "#E79FC7"),
    "heat": (interp_palette(["#D55E00", "#c9c3b8", "#0072B2"], 32),) * 2,
    "field": (
        interp_palette(["#ffffff", "#dbe3ec", "#94a7bd"], BANDS),
        interp_palette(["#0b0e12", "#232f3e", "#52667f"], BANDS),
    ),
}

MATERIAL = {
    mode: {
        "palette": {
            "primary": {"main": primary},
            "background": {"default": COLORS["paper"][dark], "paper": COLORS["paper"][dark]},
            "warning": {"main": "#ffb74d" if dark else "#a85d00"},
        },
        "typography": {"fontSize": 12.5, "button": {"textTransform": "none"}},
    }
    for dark, (mode, primary) in enumerate([("light", "#1f4e79"), ("dark", "#7db4e6")])
}


PAGE = {
    "& .MuiToolbar-root": {"minHeight": "44px !important", "height": "44px"},
    "& .header": {
        "backgroundColor": "#16324f",
        "backgroundImage": "none",
        "color": "#ffffff",
        "boxShadow": "none",
    },
    "& .title": {"fontSize": "1.25rem", "marginRight": "clamp(8px, 11vw, 160px)"},
    "@media (max-width: 600px)": {"& .title, & .logo": {"display": "none !important"}},
    "& .logo": {"height": "28px !important"},
}


_LIGHT = {
    "color": "#dbe7f3",
    "border": "none",
    "padding": "4px clamp(4px, 1vw, 14px)",
    "minWidth": 0,
    "fontSize": "14px",
}
IN_HEADER: dict[str, Any] = {
    "size": "small",
    "align": "center",
    "margin": (0, 2),
    "sx": {
        "&, &&& button": _LIGHT,
        "&:has(button)": {"padding": 0},
        "whiteSpace": "nowrap",
        "&&& button.Mui-selected": {
            "color": "#ffffff",
            "background": "#ffffff26",
            "fontWeight": 700,
        },
        "@media (max-width: 600px)": {
            "&, &&& button": {"fontSize": "12px"},
            "&&& button": {"width": "auto"},
        },
    },
    "stylesheets": ["@media (max-width: 600px) { :host(.wide) { display: none !important } }"],
}


@cache
def stylesheet(name: str) -> str:
    return (ASSETS / f"{name}.css").read_text(encoding="utf-8")


@cache
def script_address(name: str) -> str:
    return "data:text/javascript;base64," + b64encode((ASSETS / f"{name}.js").read_bytes()).decode()


def bokeh_theme() -> Theme:
    """The page restyles every kind of model that this does not name. Figures style themselves."""
    kinds = ("Axis", "Plot", "Grid", "Title", "Legend", "ColorBar")
    return Theme(json={"attrs": {kind: {"visible": True} for kind in kinds}})
