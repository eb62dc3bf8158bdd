"""`raresim presets`"""

from typing import Annotated

import typer

from ..problem import loading
from .options import Json
from .output import FileOutput, print_json, print_table


def presets(
    name: Annotated[str | None, typer.Argument(help="Print this preset's problem file.")] = None,
    json: Json = False,
) -> None:
    """List the built-in examples, or print one to start a problem file from."""
    if name is not None and json:
        print_json(loading.parse_toml(loading.preset_text(name)))
    elif name is not None:
        FileOutput().write(loading.preset_text(name))
    elif json:
        print_json({"presets": loading.preset_titles()})
    else:
        print_table(list(loading.preset_titles().items()))
