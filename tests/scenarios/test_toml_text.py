"""Written TOML reads back exactly, through the standard library's parser, and keeps its layout."""

import subprocess
import sys

from hypothesis import example, given
from hypothesis import strategies as st

from identifier.scenarios.toml_text import read_toml, read_value, write_toml, write_value

AWKWARD = ['"', '"""', "'", "'''", "\\", "\\n", "\n", "\r", "\r\n", "\t", "\0", "\x1b", "\x7f", "\ufeff", *" .#=[]{}é"]
TEXTS = st.lists(st.sampled_from(AWKWARD) | st.characters(codec="utf-8"), max_size=5).map("".join)
VALUES = st.recursive(
    TEXTS | st.integers() | st.floats(allow_nan=False) | st.booleans(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXTS, inner, max_size=3),
    max_leaves=8,
)

LAID_OUT = '''\
format = 2
notes = """
Two lines,
and a \\"quote\\"."""

[parameters]
k = {true = 9, range = [0, 1e+20]}
"x'" = -0.0

[plant]

[[plant.jumps]]
time = 5

[[plant.jumps.terms]]
A = [[0, 1], [-2.5, 1e-07]]

[identifier]
gain = {A = [100, [[4, 1], [1, 4]]], B = 10}
select = true
'''


def exactly(value):
    """Tells 1 from 1.0 and from True, and 0.0 from -0.0, but ignores the order of keys."""
    if isinstance(value, dict):
        return {key: exactly(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [exactly(entry) for entry in value]
    return repr(value)


@given(st.dictionaries(TEXTS, VALUES, max_size=3))
@example({text: f"{text}\n{text}" for text in AWKWARD})
@example({"a.b": {"": [{"x'": [{}], "c": {"d": "\n"}}, {}], "after": 1}, "last": []})
def test_any_data_reads_back_exactly(data):
    assert exactly(read_toml(write_toml(data))) == exactly(data)
    line = write_value(data)
    assert "\n" not in line
    assert exactly(read_value(line, "value")) == exactly(data)


def test_a_matrix_takes_one_line_and_text_keeps_its_lines():
    assert write_toml(read_toml(LAID_OUT)) == LAID_OUT


def test_a_value_that_a_sweep_could_not_store_is_still_shown():
    assert write_value([None, 1]) == "[null, 1]"


def test_reading_a_scenario_does_not_load_the_writer():
    code = "import sys, identifier; identifier.Scenario.load('paper'); sys.exit('tomlkit' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
