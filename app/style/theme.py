"""Colours and type. The hues are Okabe and Ito's, which colour-blind readers can tell apart."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from bokeh.palettes import interp_palette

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
    "score": ("#c0508a", "#e08cb8"),
    "contour": ("#3d5a7a", "#8fb0d1"),
    "blue": ("#0072B2", "#56B4E9"),
    "orange": ("#D98A00", "#F0B030"),
    "red": ("#D55E00", "#FF8243"),
    "green": ("#008A63", "#2FCB9F"),
    "purple": ("#7B5EA7", "#B79BE8"),
    "pink": ("#CC79A7", "#E79FC7"),
    "heat": (interp_palette(["#D55E00", "#c9c3b8", "#0072B2"], 32),) * 2,
    "field": (
        interp_palette(["#ffffff", "#e9eef4", "#c9d4e1"], BANDS),
        interp_palette(["#0b0e12", "#19222d", "#2e3b4c"], BANDS),
    ),
}


@cache
def asset(name: str) -> str:
    return (ASSETS / name).read_text(encoding="utf-8")


def stylesheet(name: str) -> str:
    return asset(f"{name}.css")
