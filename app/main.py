"""Runs once for each visitor."""

import sys

from .dashboard import open_page

open_page(sys.argv[1:]).servable()
