"""The one way from the core to the page's package, taken only when a person asks for a page or a plot."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def app_package() -> str:
    """A wheel installs the page as `raresim_app`. In a checkout it is `app`."""
    return "raresim_app" if find_spec("raresim_app") else "app"


def app_folder() -> Path:
    return Path(__file__).parents[1] / app_package()


def plot(subject: Any) -> Any:
    """The dashboard's plots of a problem, or of what any function here returns, for a notebook."""
    return import_module(f"{app_package()}.notebook").plot(subject)
