"""What the manual says of adding to raresim."""

import raresim_core as rs
from app.controls.layout import options
from app.controls.sidebar import Sidebar
from app.session.settings import Settings
from raresim_core.methods import ALGORITHMS
from raresim_core.problem.events import EVENTS
from raresim_core.problem.keys import KEYS
from tests.methods.outside_algorithm import ShareSplitting
from tests.problem.outside_kinds import Survival


def test_the_sidebar_offers_a_new_event_and_a_new_algorithm(request):
    for registry, entry in ((EVENTS, Survival()), (ALGORITHMS, ShareSplitting)):
        registry.add(entry)
        request.addfinalizer(lambda registry=registry, entry=entry: registry.remove(entry))
    settings = Settings(rs.load("double-well"))
    sidebar = Sidebar(settings)
    assert options(settings, "kind")["Stay in a corridor"] == "survival"
    settings.kind = "survival"
    assert options(settings, "algorithm")["Splitting by shares"] == "share-splitting"
    settings.algorithm = "share-splitting"
    settings.kill_share = "0.3"
    assert {KEYS["corridor"].label, KEYS["kill_share"].label} <= {
        part.label for part in sidebar.view.parts
    }
    assert settings.error is None
    assert (settings.problem.event.kind, settings.problem.method.kill_share) == ("survival", 0.3)
    assert rs.run(settings.problem, 1, 1).status == "ok"
