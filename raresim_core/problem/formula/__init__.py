"""Formulas: text becomes a tree of known nodes, and everything else is made from the tree."""

from .algebra import margin, simplify
from .gradients import derivative
from .numeric import evaluate
from .parser import parse
from .printing import to_mathml, to_text
from .sites import linear_form
from .tree import Node, name, names_in, node, number, setting, substitute

__all__ = [
    "Node",
    "derivative",
    "evaluate",
    "linear_form",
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
