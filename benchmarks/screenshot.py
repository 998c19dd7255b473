"""Takes the README's picture."""

import tempfile
from pathlib import Path

from benchmarks import harness


def main() -> None:
    """A typed equation, just identified by the paper's law."""
    with tempfile.TemporaryDirectory() as data, harness.server(Path(data)) as server, harness.chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.goto(server.url)
        page.get_by_role("heading", name="Quick start").wait_for()
        page.get_by_role("button", name="New").click()
        page.get_by_role("menuitem", name="Blank equation").click()
        page.get_by_role("textbox", name="Equations").first.fill("x'' = -2*x - 0.5*x' + 1.5*u(t - 0.8)")
        page.get_by_text("Gradient law", exact=True).click()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("converged").wait_for()
        page.evaluate("scrollTo(0, 0)")
        page.mouse.move(0, 0)
        page.wait_for_timeout(1000)
        page.screenshot(path=harness.ROOT / "docs" / "screenshot.png")


if __name__ == "__main__":
    main()
