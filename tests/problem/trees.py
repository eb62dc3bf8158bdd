"""Random formulas for property tests."""

from hypothesis import strategies as st

from raresim_core.problem.formula import name, node, number
from raresim_core.problem.formula.numeric import FUNCTIONS

NAMES = ("x", "y", "beta")
SMOOTH = ("exp", "sin", "cos", "tanh", "atan", "erf", "erfc", "asinh", "neg")
UNARY = (*(function for function, (arity, _) in FUNCTIONS.items() if arity == 1), "neg")


def trees(unary=UNARY, binary=("+", "-", "*", "/", "min", "max", "hypot", "atan2")):
    leaves = st.sampled_from(NAMES).map(name) | st.sampled_from([0.5, 2, 3, 0.125, 1.7]).map(number)

    def grow(smaller):
        return st.one_of(
            st.builds(node, st.sampled_from(unary), smaller),
            st.builds(node, st.sampled_from(binary), smaller, smaller),
            st.builds(node, st.just("^"), smaller, st.sampled_from([2, 3]).map(number)),
        )

    return st.recursive(leaves, grow, max_leaves=8)
