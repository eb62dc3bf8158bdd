"""The one way from the core to the page's package, for a person who asks for a page or a plot."""

import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from .problem import Problem

PACKAGE = "raresim_app"


def app_folder() -> Path:
    """A wheel installs the page as `raresim_app`. In a checkout it is `app`."""
    installed = Path(__file__).parents[1] / PACKAGE
    return installed if installed.is_dir() else installed.with_name("app")


def app_module(name: str) -> ModuleType:
    """The package is found by its place, since `import app` may well find a user's own app.py."""
    if PACKAGE not in sys.modules:
        spec = spec_from_file_location(PACKAGE, app_folder() / "__init__.py")
        assert spec is not None and spec.loader is not None
        sys.modules[PACKAGE] = package = module_from_spec(spec)
        spec.loader.exec_module(package)
    return import_module(f"{PACKAGE}.{name}")


def plot(subject: object) -> Any:
    """The dashboard's plots, for a notebook.

    Args:
        subject: A problem, or the result of a study such as `run`, `compare`, `loss` or `tail`.

    Returns:
        A HoloViews layout.

    Raises:
        TypeError: If there is no plot of such a thing.

    Examples:
        >>> len(rs.plot(rs.run(rs.load("double-well"), runs=20, seed=1)))
        4
    """
    return app_module("notebook").plot(subject)


def dashboard(problem: Problem, port: int = 0) -> Any:
    """The page, opened on a problem of this process, which may hold Python functions.

    A visitor can change everything else. No link or upload can bring a function.

    Args:
        problem: What the page opens with.
        port: Where a notebook's or a script's page listens, on this machine only. 0 is any port.

    Returns:
        The page. A notebook shows it as a cell's value, and `show()` opens it in a browser.
        `servable()` makes it the page of `panel serve my_model.py`.

    Raises:
        TypeError: If it is not given a problem.

    Examples:
        >>> page = rs.dashboard(rs.load("double-well", potential=lambda x: (x**2 - 1) ** 2 / 4))
        >>> page.address.startswith("http://localhost:")
        True
        >>> page.stop()
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"Pass a problem, as rs.load gives, and not a {type(problem).__name__}.")
    return app_module("own_server").page_for(problem, port)
