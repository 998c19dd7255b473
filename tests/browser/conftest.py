import re

import pytest
from playwright.sync_api import expect

from benchmarks import harness

TIMEOUT = 45_000  # ms; long enough for a fit on a busy machine
expect.set_options(timeout=TIMEOUT)

DESKTOP = {"width": 1440, "height": 900}
# For a page that lives for seconds: V8's last compiler costs more than it saves, and a heap that starts large (the
# sizes are in MB) and keeps its compiled code spares most of the garbage collection.
SHORT_LIVED = "--js-flags=--no-turbofan --no-flush-bytecode --min-semi-space-size=64 --initial-old-space-size=512"


def wipe(tab, url):
    """Make a tab forget all of its visits to `url` but the scripts that it has compiled."""
    tab.goto(url + "health")  # a page of the same origin that stores nothing on leaving
    tab.evaluate("() => { sessionStorage.clear(); localStorage.clear() }")
    tab.goto("about:blank")
    tab.context.clear_cookies()
    tab.context.clear_permissions()
    tab.mouse.move(0, 0)


class Visitor:
    """A browser of its own, used as a person would use it. It notes every console error and outside request."""

    def __init__(self, page, faults):
        self.page = page
        self.context = page.context
        self.faults = faults
        self.page.set_default_timeout(TIMEOUT)
        self._listeners = {}

    def arrive(self, url):
        home = re.match(r"http://[^/]+/|file:", url)[0]

        def on_console(message):
            if message.type == "error":
                self.faults.append(message.text)

        def on_error(error):
            self.faults.append(str(error))

        def on_request(request):
            if not request.url.startswith((home, "data:", "blob:")):
                self.faults.append(request.url)

        self._listeners = {"console": on_console, "pageerror": on_error, "request": on_request}
        for event, listener in self._listeners.items():
            self.page.on(event, listener)
        self.page.goto(url)
        if home != "file:":
            expect(self.page.locator("#summary p, #problems p").first).to_be_attached()

    def leave(self):
        for event, listener in self._listeners.items():
            self.page.remove_listener(event, listener)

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

    def new(self, template):
        self.press("New")
        self.page.get_by_role("menuitem", name=template).click()
        expect(self.page.locator("#heading")).to_be_empty()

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
def data_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("lab")


@pytest.fixture(scope="session")
def url(data_folder):
    with harness.server(data_folder) as running:
        yield running.url


@pytest.fixture(scope="package")
def browser():
    with harness.chromium(SHORT_LIVED) as launched:
        yield launched


@pytest.fixture(scope="package")
def spare_tabs(browser):
    """Wiped tabs. The page loads in half the time where its scripts have been compiled before."""
    return []


@pytest.fixture
def visit(request, browser, spare_tabs, url):
    """Opens an address for a new visitor. Any further option gives that visitor a browser never used before.

    Menus and sections open without animation, which a click would have to wait for, unless a test asks for it.
    """
    visitors = []
    reusable = []
    faults = []
    failures_before = request.session.testsfailed

    def opened(address=url, viewport=DESKTOP, color_scheme="light", is_animated=False, **options):
        is_ordinary = address.startswith(url) and not options
        tab = spare_tabs.pop() if is_ordinary and spare_tabs else browser.new_context(**options).new_page()
        tab.set_viewport_size(viewport)
        tab.emulate_media(color_scheme=color_scheme, reduced_motion="no-preference" if is_animated else "reduce")
        if is_ordinary:
            reusable.append(tab)
        visitors.append(Visitor(tab, faults))
        visitors[-1].arrive(address)
        return visitors[-1]

    yield opened
    has_failed = request.session.testsfailed > failures_before  # which may have left a tab in any state
    for visitor in reversed(visitors):
        visitor.leave()
        if visitor.page in reusable and not has_failed:
            wipe(visitor.page, url)
            spare_tabs.append(visitor.page)
        else:
            visitor.context.close()
    assert faults == []


@pytest.fixture
def user(visit):
    return visit()
