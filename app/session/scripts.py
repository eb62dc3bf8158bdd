"""Copy as Python. A user's text enters a script only through `repr`."""

from raresim_core import Problem


def script(problem: Problem, lines: list[str]) -> str:
    text = "".join(f"    {line!r}\n" for line in problem.to_toml().splitlines(keepends=True))
    calls = "".join(f"{line}\n" for line in lines)
    return f"import raresim_core as rs\n\nproblem = rs.loads(\n{text})\n{calls}"
