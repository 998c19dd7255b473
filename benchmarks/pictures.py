"""Makes the manual's pictures: the figures that its pages draw, and screenshots of the Lab."""

import shutil
import tempfile
from contextlib import chdir
from pathlib import Path

from playwright.sync_api import Page

from benchmarks import harness
from benchmarks.manual import follow

DOCS = harness.ROOT / "docs"
PICTURES = DOCS / "pictures"
_LAPTOP_WIDTH = 1280
_LAPTOP_HEIGHT = 720
_SETTLING = 1000  # ms for the last redraw


def _figures() -> None:
    for page in [*sorted((DOCS / "tutorials").glob("*.md")), DOCS / "teaching.md"]:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            follow(page)
            for picture in Path().glob("*.png"):
                shutil.copy(picture, PICTURES)


def _take(page: Page, name: str) -> None:
    page.evaluate("scrollTo(0, 0)")
    page.mouse.move(0, 0)
    page.wait_for_timeout(_SETTLING)
    page.screenshot(path=PICTURES / f"{name}.png")


def _identify(page: Page, url: str, equation: str) -> None:
    """The first tutorial's steps: a typed equation under the paper's law."""
    page.goto(url)
    page.get_by_role("heading", name="Quick start").wait_for()
    page.get_by_role("button", name="New").click()
    page.get_by_role("menuitem", name="Blank equation").click()
    page.get_by_role("textbox", name="Equations").first.fill(equation)
    page.get_by_text("Gradient law", exact=True).click()
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_text("\N{CHECK MARK} converged").wait_for()


def _screenshots() -> None:
    with tempfile.TemporaryDirectory() as data, harness.server(Path(data)) as server, harness.chromium() as browser:
        page = browser.new_page(viewport={"width": _LAPTOP_WIDTH, "height": _LAPTOP_HEIGHT})
        _identify(page, server.url, "x'' = -5*sin(x) - 0.8*x' + 1.5*u(t - 0.3)")
        _take(page, "lab")
        page.get_by_role("tab", name="Certificate").click()
        page.get_by_role("heading", name="The derived form").wait_for()
        _take(page, "lab-certificate")


def main() -> None:
    """Replace every file in docs/pictures."""
    _figures()
    _screenshots()


if __name__ == "__main__":
    main()
