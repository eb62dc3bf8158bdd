"""The noise σ of a diffusion: a matrix of formulas, with a column for each Brownian motion.

A model with fields has thousands of variables and a diagonal σ, so `DiagonalNoise` does the same
work without ever forming the matrix.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .fields import Evaluate, side_by_side
from .formula import Node
from .formula.algebra import ZERO
from .formula.sites import by_entry, by_variable, entries_of

Row = tuple[Node, ...]


class Noise(ABC):
    """σ. It reads as a sequence of rows, one for each variable.

    The methods that give numbers take the problem's `evaluate`, and points as [..., variable].
    """

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def __getitem__(self, variable: int) -> Row: ...

    def __iter__(self) -> Iterator[Row]:
        return (self[variable] for variable in range(len(self)))

    @property
    @abstractmethod
    def entries(self) -> Row:
        """The formulas of the matrix; of a diagonal one, those on the diagonal."""

    def compact(self, trees: Row) -> Row:
        """Trees such as the drift or `entries`, with one for a whole field."""
        return trees

    @property
    @abstractmethod
    def rows(self) -> tuple[Row, ...]:
        """The matrix, with one row for a whole field and one column for its Brownian motions."""

    @property
    @abstractmethod
    def sites(self) -> list[int]:
        """How many sites each column of `rows` stands for; 0 for a single Brownian motion."""

    def at(self, evaluate: Evaluate, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
        """σ, as [variable, Brownian motion, ...]."""
        rows = list(self)
        distinct = {entry for row in rows for entry in row}  # few, since most entries are 0
        values = {entry: evaluate(entry, points, times) for entry in distinct}
        return np.array([[values[entry] for entry in row] for row in rows])

    @abstractmethod
    def sizes(self, evaluate: Evaluate, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
        """[..., variable]: the length of each row, which is how hard that variable is shaken."""

    @abstractmethod
    def across(self, evaluate: Evaluate, points: ArrayLike, slopes: np.ndarray) -> np.ndarray:
        """[..., Brownian motion]: σᵀp, the noise that a formula of slope p feels."""

    @abstractmethod
    def draw(
        self, evaluate: Evaluate, points: np.ndarray, times: ArrayLike, random: np.random.Generator
    ) -> np.ndarray:
        """[point, variable]: σZ, with Z standard normal."""

    @abstractmethod
    def departure(self, evaluate: Evaluate, points: np.ndarray, variance: float) -> float:
        """The largest entry of |σσᵀ − variance·I| at these points."""


@dataclass(frozen=True)
class MatrixNoise(Noise):
    """A σ whose every entry is written out."""

    matrix: tuple[Row, ...]

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, variable: int) -> Row:
        return self.matrix[variable]

    @property
    def entries(self) -> Row:
        return tuple(entry for row in self.matrix for entry in row)

    @property
    def rows(self) -> tuple[Row, ...]:
        return self.matrix

    @property
    def sites(self) -> list[int]:
        return [0] * len(self.matrix[0])

    def sizes(self, evaluate: Evaluate, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
        sigma = self.at(evaluate, points, times)
        return np.moveaxis(np.hypot.reduce(sigma, axis=1, initial=0.0), 0, -1)

    def across(self, evaluate: Evaluate, points: ArrayLike, slopes: np.ndarray) -> np.ndarray:
        return np.einsum("ik...,...i->...k", self.at(evaluate, points), slopes)

    def draw(
        self, evaluate: Evaluate, points: np.ndarray, times: ArrayLike, random: np.random.Generator
    ) -> np.ndarray:
        normals = random.standard_normal((len(points), len(self.sites)))
        return np.einsum("ikp,pk->pi", self.at(evaluate, points, times), normals)

    def departure(self, evaluate: Evaluate, points: np.ndarray, variance: float) -> float:
        sigma = self.at(evaluate, points)
        covariances = np.einsum("ikp,jkp->pij", sigma, sigma)
        return float(np.abs(covariances - variance * np.eye(len(self))).max())


@dataclass(frozen=True)
class DiagonalNoise(Noise):
    """A σ by which each variable, and each site of a field, has a Brownian motion of its own."""

    diagonal: Row  # a tree for each field or plain variable
    variables: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.variables)

    def __getitem__(self, variable: int) -> Row:
        row = range(len(self))[variable]
        return tuple(self.entries[row] if column == row else ZERO for column in self._noisy)

    @cached_property
    def entries(self) -> Row:
        return tuple(by_variable(self.diagonal, self.variables))

    @cached_property
    def _noisy(self) -> list[int]:
        return [place for place, entry in enumerate(self.entries) if not entry.equals(0)]

    def compact(self, trees: Row) -> Row:
        return tuple(by_entry(trees, self.variables))

    @property
    def rows(self) -> tuple[Row, ...]:
        noisy = [place for place, tree in enumerate(self.diagonal) if not tree.equals(0)]
        return tuple(
            tuple(tree if row == column else ZERO for column in noisy)
            for row, tree in enumerate(self.diagonal)
        )

    @property
    def sites(self) -> list[int]:
        pairs = zip(entries_of(self.variables), self.diagonal, strict=True)
        return [entry.size for entry, tree in pairs if not tree.equals(0)]

    def _values(self, evaluate: Evaluate, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
        return side_by_side(evaluate, self.variables, self.diagonal, points, times)

    def sizes(self, evaluate: Evaluate, points: ArrayLike, times: ArrayLike = 0.0) -> np.ndarray:
        return np.abs(self._values(evaluate, points, times))

    def across(self, evaluate: Evaluate, points: ArrayLike, slopes: np.ndarray) -> np.ndarray:
        return self._values(evaluate, points) * slopes

    def draw(
        self, evaluate: Evaluate, points: np.ndarray, times: ArrayLike, random: np.random.Generator
    ) -> np.ndarray:
        return self._values(evaluate, points, times) * random.standard_normal(points.shape)

    def departure(self, evaluate: Evaluate, points: np.ndarray, variance: float) -> float:
        return float(np.abs(self._values(evaluate, points) ** 2 - variance).max())


NO_SIGMA = MatrixNoise(())  # of a dynamics that is no diffusion
