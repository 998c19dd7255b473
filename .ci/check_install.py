"""Replays the Dockerfile's steps in a new virtual environment, and tries the result outside the checkout.

With an argument, such as git+file:///path/to/checkout, that is installed in place of a wheel built here.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).resolve().parents[1]


def check(folder: Path, source: str | None) -> None:
    """Install into `folder`, then use both commands from there."""
    venv.create(folder / "venv", with_pip=True)
    tools = folder / "venv" / "bin"
    variables = {name: value for name, value in os.environ.items() if not name.startswith(("DELAYLAB_", "PYTHONPATH"))}
    variables |= {
        "DELAYLAB_DATA": str(folder / "data"),
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
        "DELAYLAB_WORKERS": "1",
    }

    def call(tool: str, *arguments: object) -> str:
        return subprocess.check_output([str(tools / tool), *map(str, arguments)], cwd=folder, env=variables, text=True)

    if source is None:
        call("pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT)
    call(
        "pip",
        "install",
        "--quiet",
        "--no-compile",
        "-c",
        ROOT / "requirements.txt",
        source or next(folder.glob("*.whl")),
    )
    call("python", "-m", "identifier.warmup")
    compiled = {path: path.stat().st_mtime for path in (folder / "kernels").rglob("*.nbc")}
    assert json.loads(call("delaylab", "run", "quick-start", "--json"))["converged"]

    command = [tools / "delaylab-web", "--port", "0"]
    with subprocess.Popen(command, cwd=folder, env=variables, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = next(line for line in server.stdout or () if "http://" in line).split()[-1]
            fetch = build_opener(ProxyHandler({})).open
            assert b"assets/page.css" in fetch(url).read()
            assert b"--accent" in fetch(url + "assets/base.css").read()
            assert b"Forced Mackey-Glass" in fetch(url + "_dash-layout").read()
            variables["DELAYLAB_PORT"] = url.rstrip("/").rpartition(":")[2]
            call("python", "-m", "layouts.health")
        finally:
            server.terminate()
    assert server.returncode == 0
    assert compiled
    assert compiled == {path: path.stat().st_mtime for path in (folder / "kernels").rglob("*.nbc")}
    print("The installed package runs outside the checkout.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        check(Path(scratch), next(iter(sys.argv[1:]), None))
