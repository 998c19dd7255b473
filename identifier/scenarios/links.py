"""A scenario inside a link: `#scenario=1.<data>`, where 1 is the format and the data is deflated TOML in base64."""

import base64
import zlib

from identifier import limits
from identifier.errors import InputError

PREFIX = "#scenario="
FORMAT = "1"


def write_link(toml: str) -> str:
    """The fragment that carries a scenario. A browser never sends it in a request for the page."""
    deflated = zlib.compress(toml.encode(), zlib.Z_BEST_COMPRESSION)
    data = base64.urlsafe_b64encode(deflated).decode().rstrip("=")
    fragment = f"{PREFIX}{FORMAT}.{data}"
    if len(fragment) > limits.LINK_LENGTH:
        raise InputError("link", f"would be over the limit of {limits.LINK_LENGTH:,} characters; save a file instead")
    return fragment


def read_link(fragment: str) -> str:
    """The TOML text in a fragment.

    >>> read_link(write_link("title = 'A'"))
    "title = 'A'"
    """
    if len(fragment) > limits.LINK_LENGTH:
        raise InputError("link", f"is over the limit of {limits.LINK_LENGTH:,} characters; ask for the file instead")
    version, _, data = fragment.removeprefix(PREFIX).partition(".")
    if version != FORMAT and version.isdigit():
        raise InputError("link", f"has a later format than {FORMAT}, which this release reads; upgrade Delay Lab")
    inflater = zlib.decompressobj()
    try:
        deflated = base64.urlsafe_b64decode(data + "===")  # a link has no padding, and too much does no harm
        text = inflater.decompress(deflated, max_length=limits.SCENARIO_BYTES).decode()
        if inflater.eof:
            return text
    except (ValueError, zlib.error):
        pass
    raise InputError("link", "is cut short, damaged or unpacks past the size limit; copy the whole link again")
