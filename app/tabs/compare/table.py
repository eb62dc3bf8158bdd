"""The table of candidates. Its type shrinks to fit, and then it scrolls: no figure is dropped."""

from html import escape

from ...style.theme import COLORS

LESSER = ("runs", "95% interval")
LETTER, PADDING = 0.53, 0.7  # in em


def _arranged(rows: list[list[str]]) -> list[list[str]]:
    """Without blank columns, and with the lesser ones last, where a phone has to scroll to them."""
    filled = (column for column in zip(*rows, strict=True) if set(column[1:]) != {"–"})
    ordered = sorted(filled, key=lambda column: column[0] in LESSER)
    return [list(row) for row in zip(*ordered, strict=True)]


def table_html(rows: list[list[str]], roles: list[str]) -> str:
    """The first row is the heading. Each other begins with a dot of its candidate's colour."""
    rows = _arranged(rows)
    heading, *body = rows
    lines = ["".join(f"<th>{escape(text)}</th>" for text in heading)]
    for (first, *others), color in zip(body, roles, strict=True):
        dot = f'<span style="color: {COLORS[color][0]}">●</span>'
        cells = [f"{dot} {escape(first)}", *map(escape, others)]
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    width = sum(LETTER * max(map(len, column)) + PADDING for column in zip(*rows, strict=True))
    return f'<table style="--across: {width:.0f}; --rows: {len(rows)}">{table}</table>'
