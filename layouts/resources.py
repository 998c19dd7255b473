"""Where the styles and scripts are: beside the package in a checkout, and inside it in a wheel."""

from pathlib import Path

_HERE = Path(__file__).parent
ASSETS = _HERE / "assets" if (_HERE / "assets" / "base.css").is_file() else _HERE.parent / "assets"
