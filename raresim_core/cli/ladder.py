"""`raresim ladder`"""

import raresim_core as rs

from .options import Json, Settings, Source, read_problem, with_slips_told
from .output import print_json, print_paragraph


def ladder(source: Source, settings: Settings = None, json: Json = False) -> None:
    """The best temperatures for two wells, and the decay rate of the problem's own."""
    found = rs.ladder(with_slips_told(read_problem(source, settings)))
    if json:
        print_json(found.to_dict())
        return
    wells = " and ".join(f"{well:.4g}" for well in found.wells)
    print_paragraph(
        f"The wells are at {wells}, {found.deep:.4g} and {found.shallow:.4g} below the barrier."
    )
    print_paragraph(found.describe())
