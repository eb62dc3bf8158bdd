"""Runs once for each visitor."""

import sys

import panel as pn

from .dashboard import first_problem, open_page

pn.extension()  # which keeps out the scripts of every extension that is merely imported
open_page(first_problem(*sys.argv[1:])).servable()
