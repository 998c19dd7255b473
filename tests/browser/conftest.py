import re

import pytest
from playwright.sync_api import expect

from benchmarks import harness

expect.set_options(timeout=45_000)


class Visitor:
    """A browser of its own, used as a person would use it. It notes every console error and outside request."""

    def __init__(self, browser, url, faults, **options):
        self.context = browser.new_context(**{"viewport": {"width": 1440, "height": 900}} | options)
        self.page, self.faults = self.context.new_page(), faults
        home = re.match(r"http://[^/]+/|file:", url)[0]
        self.page.set_default_timeout(45_000)
        self.page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        self.page.on("pageerror", lambda error: faults.append(str(error)))
        self.page.on("request", lambda each: each.url.startswith((home, "data:", "blob:")) or faults.append(each.url))
        self.page.goto(url)
        if home != "file:":
            expect(self.page.locator("#heading h2, #problems p").first).to_be_visible()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def field(self, label):
        return self.page.get_by_label(label, exact=True).and_(self.page.locator("input:visible, textarea:visible"))

    def choose(self, identity, option):
        self.page.locator(f"#{identity}").click()
        self.page.get_by_role("option", name=option, exact=True).click()

    def switch(self, text):
        self.page.locator("label:visible").get_by_text(text, exact=True).first.click()

    def example(self, title):
        self.choose("example", title)
        expect(self.page.locator("#heading h2")).to_have_text(title)

    def tab(self, name):
        self.page.get_by_role("tab", name=name, exact=True).click()

    def expect_text(self, identity, text):
        expect(self.page.locator(f"#{identity}")).to_contain_text(text)

    def expect_state(self, state, slot="run"):
        expect(self.page.locator(f"#{slot}-progress")).to_have_attribute("data-state", state)

    def run(self):
        """Press Run, and wait for that run's end."""
        self.page.evaluate("() => { window.before = Live.following('run') }")
        self.press("Run")
        self.page.wait_for_function("() => Live.following('run') !== window.before")
        self.expect_state("finished")

    def plot(self, title):
        return self.page.get_by_role("figure", name=title, exact=True)

    def wait_for_plot(self, title, condition):
        """`condition` is JavaScript about `plot`, the element that Plotly drew in."""
        script = f"(plot) => {{ try {{ return {condition} }} catch {{ return false }} }}"
        self.page.wait_for_function(script, arg=self.plot(title).element_handle())

    def download(self, click):
        with self.page.expect_download() as download:
            click()
        return download.value.path()

    def export(self, label):
        self.press("Export")
        return self.download(self.page.get_by_role("menuitem", name=label).click)

    def upload(self, button, path):
        with self.page.expect_file_chooser() as chooser:
            self.press(button)
        chooser.value.set_files(path)

    def paste(self, target, text):
        self.context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.page.evaluate("(text) => navigator.clipboard.writeText(text)", text)
        target.focus()
        self.page.keyboard.press("ControlOrMeta+V")


@pytest.fixture(scope="session")
def url(tmp_path_factory):
    with harness.server(tmp_path_factory.mktemp("lab")) as running:
        yield running.url


@pytest.fixture(scope="package")
def browser():
    with harness.chromium() as launched:
        yield launched


@pytest.fixture
def visit(browser, url):
    visitors, faults = [], []

    def opened(address=url, **options):
        visitors.append(Visitor(browser, address, faults, **options))
        return visitors[-1]

    yield opened
    for visitor in visitors:
        visitor.context.close()
    assert faults == []


@pytest.fixture
def user(visit):
    return visit()
