"""The text of a problem file."""

import tomli_w

from ..settings import Settings


def to_toml(settings: Settings) -> str:
    text = tomli_w.dumps({key: value for key, value in settings.items() if key != "table"})
    if "table" not in settings:
        return text
    grid = settings["table"].to_dict()
    heading = f"[table]\nwindow = {grid['window']}\nshape = {grid['shape']}"
    return f"{text}\n{heading}\nvalues = '''\n{grid['values']}'''\n"
