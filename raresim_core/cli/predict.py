"""`raresim predict`"""

import raresim_core as rs

from .options import Json, Nodes, Settings, Source, read_problem
from .output import print_json, print_paragraph, print_warnings, progress_bar


def predict(
    source: Source, nodes: Nodes = 257, settings: Settings = None, json: Json = False
) -> None:
    """The probability or the mean time, and the work that splitting will need, from equations."""
    problem = read_problem(source, settings)
    with progress_bar(None, not json, "equations"):
        found = rs.predict(problem, nodes=nodes)
    if json:
        print_json(found.to_dict())
        return
    seconds = f" That is about {found.seconds():.2g} s on one core." if found.replicas else ""
    print_paragraph(f"{problem.name}: {found.headline}{seconds}")
    if found.replicas and _is_predicted_by_levels(problem):
        print_paragraph(found.shares.describe())
    print_warnings(found.warnings)


def _is_predicted_by_levels(problem: rs.Problem) -> bool:
    """An algorithm that theory does not predict is given the prediction for AMS."""
    from ..methods import algorithms_for

    fitting = algorithms_for(problem.event.kind, problem.model.dynamics)
    algorithm = fitting.get(problem.method.algorithm)
    return algorithm is None or not algorithm.is_predicted or algorithm.has_levels
