"""Write a tree as text that parses back to it, or as MathML, in the order in which it was typed."""

import re
from html import escape

from .names import GREEK, INDEX, plain
from .tree import COMPARISONS, Node, fold

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5, 10)
_BINDING = {
    "or": 1,
    "and": 2,
    "not": 3,
    **dict.fromkeys(COMPARISONS, 4),
    "+": _SUM,
    "-": _SUM,
    "*": _PRODUCT,
    "/": _PRODUCT,
    "neg": _SIGN,
    "^": _POWER,
}
_SIGNS = {"-": "−", "<": "&lt;", "<=": "≤", ">": "&gt;", ">=": "≥", "==": "=", "!=": "≠"}
_SPELLINGS = {"largest": "max", "least": "min"}
_LETTERS = {spelling: letter for letter, spelling in GREEK.items()}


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
            case "name" | "take":
                return current.name
            case "index":
                return INDEX
            case "field":
                return f"{current.name}[{INDEX}]"
            case "entry":
                return f"{texts[0]}[{texts[1]}]"
            case "neg" | "not":
                return ("-" if op == "neg" else "not ") + arg(0, binding)
            case "^":
                return f"{arg(0, _ATOM)}^{arg(1, _ATOM)}"
            case _ if op in _BINDING:
                gap = "" if binding == _PRODUCT else " "
                return f"{arg(0, binding)}{gap}{op}{gap}{arg(1, binding + 1)}"
        return f"{_SPELLINGS.get(op, op)}({', '.join(texts)})" if texts else op

    return fold([tree], combine)[0]


def mathml_name(name: str) -> str:
    name = name.removesuffix("]").replace("[", "_")
    stem, _, index = re.sub(r"(?<=[^\d_])(\d+)$", r"_\1", plain(name)).partition("_")
    letter = f"<mi>{escape(_LETTERS.get(stem, stem))}</mi>"
    return (
        f"<msub>{letter}<mtext>{escape(index.replace('_', ','))}</mtext></msub>"
        if index
        else letter
    )


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _fenced(inner: str, left: str = "(", right: str = ")") -> str:
    stretchy = str("<mfrac>" in inner).lower()
    return _row(
        f'<mo stretchy="{stretchy}">{left}</mo>', inner, f'<mo stretchy="{stretchy}">{right}</mo>'
    )


def _mathml(current: Node, texts: list[str]) -> str:
    def arg(place: int, least: int) -> str:
        return texts[place] if _binding(current.args[place]) >= least else _fenced(texts[place])

    op, binding = current.op, _binding(current)
    match op:
        case "number":
            mantissa, _, exponent = _digits(current.value).replace("-", "−").partition("e")
            if not exponent:
                return _row(f"<mn>{mantissa}</mn>")
            exponent = re.sub("[+]0*|(?<=−)0+", "", exponent)
            return _row(f"<mn>{mantissa}</mn><mo>×</mo><msup><mn>10</mn><mn>{exponent}</mn></msup>")
        case "name" | "pi" | "e":
            return mathml_name(current.name or op)
        case "entry":
            return f"<msub>{texts[0]}{texts[1]}</msub>"
        case "neg" | "not":
            return _row(
                "<mo>−</mo>" if op == "neg" else "<mtext>not&nbsp;</mtext>", arg(0, _PRODUCT)
            )
        case "*":
            right = arg(1, _POWER)
            ambiguous = re.match(r"(<m(row|sup|frac)>)*<mn>", right) or right.startswith("<mfrac>")
            return _row(
                arg(0, _PRODUCT), "<mo>·</mo>" if ambiguous else '<mspace width="0.12em"/>', right
            )
        case "/":
            return f"<mfrac>{texts[0]}{texts[1]}</mfrac>"
        case "^":
            return f"<msup>{arg(0, _ATOM)}{texts[1]}</msup>"
        case "sqrt":
            # Without a font made for mathematics, a browser draws <msqrt> with no root sign at all.
            return _row(
                "<mtext>√</mtext>",
                f'<mrow style="border-top: 1px solid; padding-top: 1px">{texts[0]}</mrow>',
            )
        case "abs":
            return _fenced(texts[0], "|", "|")
        case _ if op in _BINDING:
            return _row(arg(0, binding), f"<mo>{_SIGNS.get(op, op)}</mo>", arg(1, binding + 1))
    word = "ln" if op == "log" else _SPELLINGS.get(op, op)
    return _row(f"<mi>{word}</mi>", _fenced("<mo>,</mo>".join(texts)))


def to_mathml(tree: Node) -> list[str]:
    """The terms of the outermost sum, with their signs, so that a long formula can wrap."""
    terms = []
    while tree.op in ("+", "-"):
        [term] = fold(tree.args[1:], _mathml)
        sign = f'<mo form="infix">{_SIGNS.get(tree.op, tree.op)}</mo>'
        terms.append(sign + (term if _binding(tree.args[1]) > _SUM else _fenced(term)))
        tree = tree.args[0]
    return [*fold([tree], _mathml), *reversed(terms)]
