"""Formulas: text becomes a tree of known nodes, and everything else is made from the tree."""

from .algebra import derivative, margin, simplify
from .numeric import evaluate
from .parser import parse
from .printing import to_mathml, to_text
from .tree import Node, name, names_in, node, number, setting, substitute

__all__ = [
    "Node",
    "derivative",
    "evaluate",
    "margin",
    "name",
    "names_in",
    "node",
    "number",
    "parse",
    "setting",
    "simplify",
    "substitute",
    "to_mathml",
    "to_text",
]
