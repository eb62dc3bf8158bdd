"""Formulas: text becomes a tree of known nodes, and everything else is made from the tree."""

from .algebra import ONE, ZERO, margin, simplify
from .gradients import derivative
from .names import INDEX, TIME, WORD, Vocabulary, function_named
from .numeric import evaluate, evaluate_all
from .parser import parse
from .printing import mathml_name, to_mathml, to_text
from .sites import Field, by_entry, entries_of, linear_form
from .tree import (
    DISCONTINUOUS,
    Node,
    fold,
    name,
    names_in,
    node,
    number,
    rebuilt,
    setting,
    substitute,
    walk,
)

__all__ = [
    "DISCONTINUOUS",
    "INDEX",
    "ONE",
    "TIME",
    "WORD",
    "ZERO",
    "Field",
    "Node",
    "Vocabulary",
    "by_entry",
    "derivative",
    "entries_of",
    "evaluate",
    "evaluate_all",
    "fold",
    "function_named",
    "linear_form",
    "margin",
    "mathml_name",
    "name",
    "names_in",
    "node",
    "number",
    "parse",
    "rebuilt",
    "setting",
    "simplify",
    "substitute",
    "to_mathml",
    "to_text",
    "walk",
]
