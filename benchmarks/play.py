"""The Lab in Chromium: the bytes of a first visit, a slider's redraw and a key's typesetting."""

import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, Request

from benchmarks import harness

REPEATS = 20
_PAUSE = 700  # ms between two moves, in which the page comes to rest

# Each resolves to the milliseconds from the next input event to the frame that shows its result.
_UNTIL = """(isShown) => new Promise((resolve) => {
  document.addEventListener("input", (event) => {
    const finish = () => resolve(performance.now() - event.timeStamp);
    const look = () => (isShown() ? requestAnimationFrame(finish) : setTimeout(look, 4));
    look();
  }, { once: true, capture: true });
})"""
_REDRAWN = f"""() => {{
  const first = () => document.querySelector("[data-curve=estimates]").data[0];
  const before = first().meta.job;
  window.measured = ({_UNTIL})(() => first().meta.job !== before && first().x.at(-1) === 100);
}}"""
_TYPESET = f"""() => {{
  const text = () => document.getElementById("model-preview").textContent;
  const before = text();
  window.measured = ({_UNTIL})(() => text() !== before);
}}"""


def _timed_keys(page: Page, probe: str, keys: list[str]) -> str:
    times = []
    for key in keys:
        page.wait_for_timeout(_PAUSE)
        page.evaluate(probe)
        page.keyboard.press(key)
        times.append(page.evaluate("window.measured"))
    return f"{np.median(times):.0f} ms in the median of {len(times)}, and at most {max(times):.0f} ms"


def _megabytes(requests: list[Request]) -> float:
    sizes = [request.sizes() for request in requests]
    return sum(max(each["responseBodySize"], 0) + each["responseHeadersSize"] for each in sizes) / 1e6


def main() -> None:
    """The browser, the server and the workers share this machine. One run warms the server first."""
    with tempfile.TemporaryDirectory() as data, harness.server(Path(data)) as server, harness.chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        requests: list[Request] = []
        page.on("requestfinished", lambda request: requests.append(request))
        page.goto(server.url)
        page.get_by_role("button", name="Try a gain of 2").wait_for()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("converged").wait_for()
        print(f"A first visit, with one run: {_megabytes(requests):.2f} MB")
        for label in ("gain", "x(t)", "delay of term 2"):
            page.get_by_label(f"Slider of {label}", exact=True).focus()
            times = _timed_keys(page, _REDRAWN, ["ArrowRight"] * REPEATS)
            print(f"The slider of {label}, to the whole new curves: {times}")
        page.get_by_role("button", name="New", exact=True).click()
        page.get_by_role("menuitem", name="Oscillator").click()
        box = page.get_by_role("textbox", name="Equations").first
        box.fill("x'' = -k*x - c*x' + b*u(t - tau) + d")
        box.focus()
        print(f"A key, to the typeset equation: {_timed_keys(page, _TYPESET, list('1234567890' * (REPEATS // 10)))}")


if __name__ == "__main__":
    main()
