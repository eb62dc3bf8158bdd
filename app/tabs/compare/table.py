"""The table of candidates, which gives up its lesser columns before it would scroll sideways."""

from html import escape

from ...style.theme import COLORS

LESSER = ("ideal", "extinct", "predicted", "95% interval", "duration", "runs")  # the least first
LETTER, PADDING, LONGEST = 0.53, 0.7, 26  # in em, in em, and the letters of a candidate's name


def _narrowing(rows: list[list[str]]) -> str:
    """CSS that hides each of those once there is no room for it."""
    heading, rules = rows[0], []
    lengths = (min(max(map(len, column)), LONGEST) for column in zip(*rows, strict=True))
    widths = [LETTER * length + PADDING for length in lengths]
    for place in (heading.index(name) for name in LESSER if name in heading):
        hidden = f"tr > :nth-child({place + 1}) {{ display: none }}"
        rules.append(f"@container (width < {sum(widths):.1f}em) {{ {hidden} }}")
        widths[place] = 0
    return "".join(rules)


def table_html(rows: list[list[str]], roles: list[str]) -> str:
    """The first row is the heading. Each other begins with a dot of its candidate's colour."""
    heading, *body = rows
    lines = ["".join(f"<th>{escape(text)}</th>" for text in heading)]
    for (first, *others), color in zip(body, roles, strict=True):
        dot = f'<span style="color: {COLORS[color][0]}">●</span>'
        cells = [f"{dot} {escape(first)}", *map(escape, others)]
        lines.append("".join(f"<td>{cell}</td>" for cell in cells))
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<style>{_narrowing(rows)}</style><table>{table}</table>"
