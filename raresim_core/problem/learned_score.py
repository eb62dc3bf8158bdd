"""A learned score as a problem holds it: a small neural network, kept in the key `weights`.

With the inputs z, which are formulas of the state,

    ln q̂ = c + a·z + Σ_k v_k √(1 + (b_k + w_k·z)²).

Each unit is a rounded hinge, and takes one square root.
"""

import json
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from . import values
from .formula import Node, linear_form, node, setting
from .formula.algebra import ONE
from .keys import Key, add_keys

MAX_INPUTS, MAX_UNITS = 64, 64
MAX_CHARACTERS = 900_000


class NeuralNetwork(NamedTuple):
    """A neural network with one hidden layer.

    A row of `weights` has a bias, and a weight for each of `formulas` and then `directions`.
    """

    formulas: tuple[str, ...]  # inputs, written as a typed score is
    directions: np.ndarray  # [further input, variable]: each is a linear form of the variables
    weights: np.ndarray  # the linear term, and then a row for each unit
    heights: np.ndarray  # v
    variables: str = ""  # as they were declared when it was learned
    origin: str = ""  # a digest of the model and the event that it was learned for

    def tree(self, inputs: Sequence[Node], variables: tuple[str, ...]) -> Node:
        """The network as a formula's tree.

        `inputs` are the trees of `formulas`. Other weights make the same code.
        """
        inputs = [*inputs, *(linear_form(row, variables) for row in self.directions)]

        def affine(row: int) -> Node:
            bias, *factors = (
                setting(f"weight {row} {place}", weight)
                for place, weight in enumerate(self.weights[row])
            )
            terms = (node("*", *pair) for pair in zip(factors, inputs, strict=True))
            return reduce(lambda total, term: node("+", total, term), terms, bias)

        score = affine(0)
        for unit, height in enumerate(self.heights, 1):
            argument = affine(unit)
            hinge = node("sqrt", node("+", ONE, node("*", argument, argument)))
            score = node("+", score, node("*", setting(f"height {unit}", height), hinge))
        return score

    def formula(self, variables: tuple[str, ...]) -> str:
        """The same function, as it could be typed."""
        names = [text if text.isidentifier() else f"({text})" for text in self.formulas]
        own = len(names) + 1

        def affine(row: np.ndarray) -> str:
            by_name = dict(zip(names, row[1:own].tolist(), strict=True))
            if len(self.directions):
                folded = np.einsum("k,kv->v", row[own:], self.directions)
                for variable, weight in zip(variables, folded.tolist(), strict=True):
                    by_name[variable] = float(f"{by_name.get(variable, 0) + weight:.12g}")
            terms = (f"{weight:+}*{word}" for word, weight in by_name.items() if weight)
            return f"{float(row[0])}{''.join(terms)}"

        units = (
            f" {'-' if height < 0 else '+'} {abs(height)}*sqrt(1+({affine(row)})^2)"
            for height, row in zip(self.heights.tolist(), self.weights[1:], strict=True)
        )
        return affine(self.weights[0]) + "".join(units)

    def to_text(self) -> str:
        """The value of the key `weights`."""
        fields = {
            word: value.tolist() if isinstance(value, np.ndarray) else value
            for word, value in self._asdict().items()
        }
        return json.dumps(fields, separators=(",", ":"), ensure_ascii=False)


@lru_cache(maxsize=32)
def network_in(text: str) -> NeuralNetwork:
    """The reverse of `NeuralNetwork.to_text`."""
    try:
        given = json.loads(text)
        network = NeuralNetwork(
            formulas=tuple(map(values.formula, given["formulas"])),
            directions=np.array(given["directions"], float),
            weights=np.array(given["weights"], float),
            heights=np.array(given["heights"], float),
            variables=str(given["variables"]),
            origin=str(given["origin"]),
        )
        if _is_whole(network):
            return network
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        pass
    values.refuse("These are not the weights of a learned score. Remove them, to learn it anew.")


def _is_whole(network: NeuralNetwork) -> bool:
    inputs, units = len(network.formulas) + len(network.directions), len(network.heights)
    arrays = (network.directions, network.weights, network.heights)
    return (
        inputs <= MAX_INPUTS
        and units <= MAX_UNITS
        and network.heights.shape == (units,)
        and network.weights.shape == (units + 1, inputs + 1)
        and (network.directions.ndim == 2 or not len(network.directions))
        and all(np.isfinite(array).all() for array in arrays)
    )


def _weights(value: values.Raw) -> str:
    text = value.strip() if isinstance(value, str) and len(value) <= MAX_CHARACTERS else ""
    network_in(text)
    return text


WEIGHTS = Key[str | None](
    "method",
    "weights",
    _weights,
    "Learned weights",
    "What the score learned came to. raresim writes it, and learns anew if the model changes.",
    None,
)
add_keys([WEIGHTS])
