"""Problems: formulas, the file format, validation and presets."""

from .errors import ProblemError
from .loading import load, loads, presets
from .problem import Problem

__all__ = ["Problem", "ProblemError", "load", "loads", "presets"]
