import time

import numpy as np

from identifier import Scenario
from identifier.scenarios.files import with_settings

LONG_EXAMPLES = ("paper", "unknown-delays")  # of the gallery; each takes ten seconds or more


def estimates(result):
    return np.array([each.estimate for each in result.parameters])


def scalar(terms, *, x0=0.0, u="0", duration=1.0, **settings):
    """A first-order plant with no unknowns, unless `settings` list some."""
    data = {
        "model": {"C": [1], "T0": [1]},
        "plant": {"x0": [x0], "terms": terms},
        "input": {"u": u},
        "identifier": {"delays": []},
        "run": {"duration": duration},
    }
    return Scenario(with_settings(data, {key.replace("__", "."): value for key, value in settings.items()}))


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return found
