"""The dashboard. `panel serve app` starts at `main.py`."""
