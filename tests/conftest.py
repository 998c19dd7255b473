from collections import Counter
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from identifier import Scenario
from identifier.collector import collect_sparingly
from identifier.warmup import warm_up

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=150, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    collect_sparingly()
    if not hasattr(config, "workerinput"):
        warm_up()  # compile once, before the parallel test processes start


def mark_later_cases_as_slow(items):
    """Carry out the marker `slow_after(count)`."""
    cases_seen = Counter()
    for item in items:
        marker = item.get_closest_marker("slow_after")
        if marker is None:
            continue
        (count,) = marker.args
        cases_seen[item.function] += 1
        if cases_seen[item.function] > count:
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(tryfirst=True)  # before `-m` reads the markers
def pytest_collection_modifyitems(items):
    mark_later_cases_as_slow(items)
    # The browser tests come first, so that one process runs them all on one server while the other takes the rest.
    items.sort(key=lambda item: "browser" not in item.path.parts)


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "records").is_dir():
        pytest.skip("the reference scenarios and real records in ../shared are not part of the repository")
    return folder


@pytest.fixture(scope="session")
def paper():
    return Scenario.load("paper")


@pytest.fixture(scope="session")
def smooth_paper(paper):
    return paper.updated({"model.phi": ["tanh(x1)", "tanh(x2)"], "model.lipschitz": None, "run.duration": 10})


@pytest.fixture(scope="session")
def quick():
    return Scenario.load("quick-start")
