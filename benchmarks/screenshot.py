"""Takes the README's picture."""

import tempfile
from pathlib import Path

from benchmarks import harness


def main() -> None:
    """The quick start, just finished."""
    with tempfile.TemporaryDirectory() as data, harness.server(Path(data)) as server, harness.chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 1000})
        page.goto(server.url)
        page.get_by_role("heading", name="Quick start").wait_for()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("Every error is under").wait_for()
        page.mouse.move(0, 0)
        page.wait_for_timeout(1000)
        page.screenshot(path=harness.ROOT / "docs" / "screenshot.png")


if __name__ == "__main__":
    main()
