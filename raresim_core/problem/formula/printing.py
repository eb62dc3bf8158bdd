"""Write a tree as text that parses back to it, or as LaTeX, in the order in which it was typed."""

import re

from .names import GREEK, plain
from .tree import COMPARISONS, Node, fold

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5, 10)
_BINDING = {
    **{"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4)},
    **{"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "neg": _SIGN, "^": _POWER},
}
_LATEX_SIGNS = {
    **{"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"},
    **{"and": r"\text{ and }", "or": r"\text{ or }"},
}


def _binding(tree: Node) -> int:
    return _SIGN if tree.op == "number" and tree.value < 0 else _BINDING.get(tree.op, _ATOM)


def _digits(value: float) -> str:
    return repr(value).removesuffix(".0")


def to_text(tree: Node) -> str:
    def combine(current: Node, texts: list[str]) -> str:
        def arg(place: int, least: int) -> str:
            return texts[place] if _binding(current.args[place]) >= least else f"({texts[place]})"

        op, binding = current.op, _binding(current)
        match op:
            case "number":
                return _digits(current.value)
            case "name":
                return current.name
            case "neg" | "not":
                return ("-" if op == "neg" else "not ") + arg(0, binding)
            case "^":
                return f"{arg(0, _ATOM)}^{arg(1, _ATOM)}"
            case _ if op in _BINDING:
                gap = "" if binding == _PRODUCT else " "
                return f"{arg(0, binding)}{gap}{op}{gap}{arg(1, binding + 1)}"
        return f"{op}({', '.join(texts)})" if texts else op

    return fold([tree], combine)[0]


def latex_name(name: str) -> str:
    """Names hold only letters, digits and underscores, so none can carry a command."""
    stem, _, index = re.sub(r"(?<=[^\d_])(\d+)$", r"_\1", plain(name)).partition("_")
    if stem in GREEK.values():
        stem = f"\\{stem} "
    elif len(stem) != 1:
        stem = rf"\mathit{{{stem}}}"
    return rf"{stem}_{{\mathrm{{{index.replace('_', ',')}}}}}" if index else stem


def to_latex(tree: Node) -> str:
    def combine(current: Node, texts: list[str]) -> str:
        def arg(place: int, least: int) -> str:
            return texts[place] if _binding(current.args[place]) >= least else f"({texts[place]})"

        op, binding = current.op, _binding(current)
        match op:
            case "number":
                return re.sub(r"e\+?(-?)0*(\d+)", r"{\\times}10^{\1\2}", _digits(current.value))
            case "name":
                return latex_name(current.name)
            case "pi" | "e":
                return r"\pi " if op == "pi" else r"\mathrm{e}"
            case "neg":
                return "-" + arg(0, _PRODUCT)
            case "not":
                return r"\text{not }" + arg(0, _ATOM)
            case "*":
                right = arg(1, _POWER)
                sign = r"\cdot " if right[0].isdigit() else r"\,"
                return arg(0, _PRODUCT) + sign + right
            case "/":
                return rf"\frac{{{texts[0]}}}{{{texts[1]}}}"
            case "^":
                return f"{{{arg(0, _ATOM)}}}^{{{texts[1]}}}"
            case "sqrt":
                return rf"\sqrt{{{texts[0]}}}"
            case "abs":
                return rf"\lvert {texts[0]}\rvert "
            case "where":
                return rf"\begin{{cases}}{texts[1]} & {texts[0]}\\ {texts[2]} & \text{{else}}\end{{cases}}"
            case _ if op in _BINDING:
                return f"{arg(0, binding)} {_LATEX_SIGNS.get(op, op)} {arg(1, binding + 1)}"
        return rf"\operatorname{{{'ln' if op == 'log' else op}}}({', '.join(texts)})"

    return fold([tree], combine)[0]
