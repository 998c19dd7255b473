"""Where the styles, scripts and fonts are. Our own lie beside the package in a checkout, and inside it in a wheel."""

from importlib.metadata import distribution
from pathlib import Path
from typing import NamedTuple

_HERE = Path(__file__).parent
ASSETS = _HERE / "assets" if (_HERE / "assets" / "base.css").is_file() else _HERE.parent / "assets"


class Vendored(NamedTuple):
    """A file of an installed package."""

    path: Path
    version: str
    mimetype: str

    @property
    def address(self) -> str:
        """Relative to the page. It changes with the package, so a browser may keep the file."""
        return f"vendor/{self.path.name}?v={self.version}"


def _vendored(package: str, file: str, mimetype: str) -> Vendored:
    installed = distribution(package)
    path = Path(str(installed.locate_file(f"{package}/{file}")))
    return Vendored(path, installed.version, mimetype)


PLOTLY = _vendored("plotly", "package_data/plotly.min.js", "text/javascript")
MATH_FONT = _vendored("ziamath", "fonts/STIXTwoMath-Regular.ttf", "font/ttf")


def font_face(address: str) -> str:
    """The rule that gives MathML its font. Not every system has one that can stretch a bracket."""
    return f'@font-face {{ font-family: "Lab Math"; src: url("{address}"); font-display: swap; }}'
