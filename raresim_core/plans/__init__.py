"""Carry out many runs: stop and go on, save them, or send them to a cluster."""

from .database import Saved, Writer, read_study
from .execution import Execution, advance_all
from .exports import Cell, csv_text, runs_table
from .plan import Plan, Releases, Variant, differences, make_plans

__all__ = [
    "Cell",
    "Execution",
    "Plan",
    "Releases",
    "Saved",
    "Variant",
    "Writer",
    "advance_all",
    "csv_text",
    "differences",
    "make_plans",
    "read_study",
    "runs_table",
]
