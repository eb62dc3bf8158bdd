"""Which release made which of a study's runs."""

from collections.abc import Mapping

from ..problem.caution import Caution
from ..sources import Release

Releases = Mapping[int, Release]  # by the index of the first run that each made


def release_notes(releases: Releases, runs: int) -> tuple[Caution, ...]:
    makers = [(first, release) for first, release in sorted(releases.items()) if first < runs]
    if len({release for _, release in makers}) < 2:
        return ()
    (_, earlier), (first, later) = makers[-2:]
    sentence = (
        f"This study was resumed with another release: raresim {later} made the runs after the "
        f"first {first:,}, and {earlier} those before. The new runs may differ from those of an "
        "unbroken study, and the mean mixes both. If the numbers have been corrected in between, "
        "start a new study."
    )
    return (Caution("other-release", sentence),)
