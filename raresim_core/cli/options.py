"""The arguments that several commands take."""

import tomllib
from typing import Annotated

import typer

from ..notices import notify
from ..problem import Problem, ProblemError, load
from ..problem.errors import quoted
from ..problem.problem import slips_in

Source = Annotated[
    str, typer.Argument(metavar="PROBLEM", help="A problem file, or a preset's name.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="TABLE.KEY=VALUE",
        help="Change a setting. VALUE is TOML, or else plain text.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="Without it, one is drawn and reported.")]
Threads = Annotated[
    int | None, typer.Option(help="All cores by default. The result does not depend on it.")
]
Runs = Annotated[int, typer.Option(help="How many independent runs.")]
Nodes = Annotated[int, typer.Option(help="The grid's nodes on each side.")]
Candidates = Annotated[
    list[str] | None,
    typer.Option(
        "--candidate",
        "-c",
        metavar="TEXT",
        help="A score, an algorithm, or changes such as 'N=400; k=4'.",
    ),
]


def parse_value(text: str) -> object:
    try:
        [value] = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text
    # 2020-01-01 is a date to TOML, and a sum to us.
    return value if isinstance(value, str | int | float | list | dict) else text


def parse_settings(settings: list[str] | None) -> dict[str, object]:
    changes = {}
    for setting in settings or []:
        path, sign, text = setting.partition("=")
        if not sign:
            raise ProblemError(
                "--set", f"{quoted(setting)} has no value. Write it like model.epsilon=0.01."
            )
        changes[path.strip()] = parse_value(text.strip())
    return changes


def read_problem(source: str, settings: list[str] | None) -> Problem:
    return load(source, parse_settings(settings))


def with_slips_told(problem: Problem) -> Problem:
    """For a command whose answer has no warnings of its own."""
    for slip in slips_in(problem):
        notify(slip.sentence)
    return problem
