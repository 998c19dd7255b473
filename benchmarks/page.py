"""The page in Chromium during the paper's 100,000 s: first points, updates a second, and responsiveness."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import harness

# Notes when Run is pressed, when the first plot's curve grows, and how late a 20 ms timer fires.
_PROBE = """() => {
  const log = (window.log = { grown: [], late: [] });
  document.getElementById("start").addEventListener("click", () => (log.pressed = performance.now()), true);
  let [reached, last] = [0, performance.now()];
  setInterval(() => {
    const now = performance.now();
    const end = document.querySelector(".results .js-plotly-plot")?.data?.[0].x.at(-1) ?? 0;
    if (end > reached) log.grown.push(now);
    log.late.push([now, now - last - 20]);
    [reached, last] = [end, now];
  }, 20);
}"""


def main() -> None:
    """The browser, the server and the workers share this machine."""
    with tempfile.TemporaryDirectory() as data, harness.server(Path(data)) as server, harness.chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        page.goto(server.url)
        page.locator("#example").click()
        page.get_by_role("option", name="The paper's example, gradient law").click()
        page.get_by_role("heading", name="The paper's example, gradient law").wait_for()
        page.wait_for_timeout(2000)
        page.evaluate(_PROBE)
        page.locator("#start").click()
        page.wait_for_function(
            "() => document.querySelector('#run-progress[data-state=finished]')", polling=500, timeout=600_000
        )
        log = page.evaluate("window.log")
    grown = (np.array(log["grown"]) - log["pressed"]) / 1000  # seconds since Run
    fired_at, lateness = np.array(log["late"]).T
    fired = (fired_at - log["pressed"]) / 1000
    print(f"First points after {grown[0]:.2f} s; the run took {grown[-1]:.0f} s")
    span = (grown[-1] - grown[0]) / 3
    for name, start in (("first", grown[0]), ("last", grown[-1] - span)):
        updates = np.sum((grown > start) & (grown <= start + span)) / span
        lags = lateness[(fired > start) & (fired < start + span)]
        print(
            f"In the {name} third: {updates:.1f} updates a second; "
            f"95% of timers under {np.percentile(lags, 95):.0f} ms late"
        )


if __name__ == "__main__":
    main()
