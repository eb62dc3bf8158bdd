"""Problems: formulas, the file format, validation and presets."""

from .boundaries import broken_at_seams, limits
from .callbacks import SAVED, Callback
from .declarations import Bounds, Dynamics, EventKind
from .errors import ProblemError, file_name, quoted, suggestion
from .fields import ENDS, named_values, spelled_out
from .kinds import unused_key
from .learned_score import WEIGHTS
from .loading import (
    MAX_BYTES,
    MAX_FILE_BYTES,
    load,
    load_preset,
    loads,
    parse_toml,
    preset_text,
    presets,
)
from .parsed import Scope
from .problem import Problem, unused_keys

__all__ = [
    "ENDS",
    "MAX_BYTES",
    "MAX_FILE_BYTES",
    "SAVED",
    "WEIGHTS",
    "Bounds",
    "Callback",
    "Dynamics",
    "EventKind",
    "Problem",
    "ProblemError",
    "Scope",
    "broken_at_seams",
    "file_name",
    "limits",
    "load",
    "load_preset",
    "loads",
    "named_values",
    "parse_toml",
    "preset_text",
    "presets",
    "quoted",
    "spelled_out",
    "suggestion",
    "unused_key",
    "unused_keys",
]
