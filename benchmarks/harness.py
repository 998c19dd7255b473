"""Servers and browsers on this machine, for the benchmarks, the browser tests and the README's picture."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from playwright.sync_api import Browser, sync_playwright

ROOT = Path(__file__).parents[1]
# The shell comes first, since it spends nothing on toolbars. It is also what Playwright itself would install.
_BROWSERS = ("chromium-headless-shell", "chromium", "google-chrome")


class Server(NamedTuple):
    """A running `python app.py`."""

    url: str
    process: "subprocess.Popen[str]"


def environment(data: Path, **settings: object) -> dict[str, str]:
    """This process's environment, with only the given Delay Lab settings."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("DELAYLAB_")}
    return inherited | {f"DELAYLAB_{name.upper()}": str(value) for name, value in (settings | {"data": data}).items()}


@contextmanager
def server(data: Path, **settings: object) -> Iterator[Server]:
    """Serve on a free loopback port, with two workers unless told otherwise."""
    command = [sys.executable, str(ROOT / "app.py")]
    variables = environment(data, **{"workers": 2, "port": 0} | settings)
    with subprocess.Popen(command, env=variables, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout is not None
            yield Server(next(line for line in process.stdout if "http://" in line).split()[-1], process)
        finally:
            process.terminate()


@contextmanager
def chromium(*flags: str) -> Iterator[Browser]:
    """The system's Chromium if there is one, and Playwright's own otherwise."""
    path = next(filter(None, map(shutil.which, _BROWSERS)), None)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()
