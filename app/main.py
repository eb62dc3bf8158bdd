"""Runs once for each visitor."""

import sys

from .dashboard import first_problem, open_page

open_page(first_problem(*sys.argv[1:])).servable(title="raresim")
