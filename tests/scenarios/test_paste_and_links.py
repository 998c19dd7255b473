import base64
import zlib
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from identifier import InputError, Scenario
from identifier.scenarios.links import read_link, write_link
from identifier.scenarios.paste import read_matrix


@pytest.mark.parametrize(
    "text",
    [
        "[1 -2; 0.5 4000]",
        ">> A = [1, -2   % first row\n 1/2, ...\n 4e3];",
        "[1 0.5; -2 4000]'",
        "[3 - 2, -2; 1 / 2, 4000]",
        "A =\n\n   1.0e+03 *\n\n    0.0010   -0.0020\n    0.0005    4.0000\n",
        "np.array([[1, -2], [0.5, 4000]], dtype=float)",
        "[[ 1.e+00 -2.e+00]\n [ 5.e-01\n  4.e+03]]",
        "1\t\N{MINUS SIGN}2\r\n0,5\t4000\r\n",
        "1,-2\n0.5,4000\n",
    ],
)
def test_matrices_as_people_copy_them(text):
    assert read_matrix(text, "A") == [[1, -2], [0.5, 4000]]


@pytest.mark.parametrize(
    ("text", "words"), [("1 2; 3", "differ"), ("1 a", "'a'"), ("", "empty"), ("1 " * 60_000, "limit")], ids=range(4)
)
def test_bad_pastes(text, words):
    with pytest.raises(InputError, match=words):
        read_matrix(text, "A")


@given(st.text() | st.text("0123.,;[] \t\n-+e*'=%"))
def test_any_paste_gives_a_rectangle_or_a_message(text):
    with suppress(InputError):
        assert len({len(row) for row in read_matrix(text, "A")}) == 1


def test_a_link_round_trip(paper):
    assert Scenario.from_toml(read_link(write_link(paper.to_toml()))) == paper


@given(st.integers(0, 900), st.integers(0, 20), st.text(max_size=5))
def test_a_damaged_link_gives_the_scenario_or_a_message(paper, start, length, typed):
    link = write_link(paper.to_toml())
    with suppress(InputError):
        assert read_link(link[:start] + typed + link[start + length :]) == paper.to_toml()


def test_a_link_cannot_unpack_past_the_limit():
    bomb = base64.urlsafe_b64encode(zlib.compress(bytes(15_000_000))).decode()
    with pytest.raises(InputError, match="size limit"):
        read_link(f"#scenario=1.{bomb}")
