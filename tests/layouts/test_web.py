import gzip
import json
import os
import re
import time
from contextlib import closing
from pathlib import Path

import pytest

from identifier import InputError, Scenario, limits
from identifier.runs.lab import Lab
from identifier.runs.worker import Worker
from identifier.settings import Settings
from layouts.application import create_app
from layouts.records import work
from layouts.records.sources import Log, with_logs
from layouts.serve import exposure_warning
from layouts.web.helpers import Helpers
from layouts.web.routes import EXPORTS
from tests.helpers import wait_for


def server_with(tmp_path, **settings):
    return create_app(Settings(data=tmp_path, **settings)).server


def test_the_password_guards_every_route(tmp_path):
    server = server_with(tmp_path, password="sésame")
    client = server.test_client()
    for rule in server.url_map.iter_rules():
        for auth in (None, ("", "wrong")):
            method = "POST" if "POST" in rule.methods else "GET"
            assert client.open(re.sub("<.*?>", "x", rule.rule), method=method, auth=auth).status_code == 401
    assert client.get("/health", headers={"Authorization": "Basic OnPDqXNhbWU="}).json == {"status": "ok"}


@pytest.mark.parametrize("path", ["/lab/one/", "/lab/one", "/"])
def test_a_proxy_may_keep_or_strip_the_prefix(tmp_path, path):
    page = server_with(tmp_path, prefix="lab/one").test_client().get(path)
    assert "Path=/lab/one;" in page.headers["Set-Cookie"]
    assert {link[:9] for link in re.findall('(?:src|href)="(.*?)"', page.text)} == {"/lab/one/"}


def test_another_browsers_run_is_not_found(tmp_path, quick):
    server = server_with(tmp_path)
    ann = server.test_client()
    bob = server.test_client()
    ann.get("/")
    bob.get("/")
    job = server.extensions["lab"].start(ann.get_cookie("delaylab").value, quick)
    assert json.loads(ann.get(f"/api/jobs/{job.id}").headers["X-Status"])["state"] == "queued"
    assert "not among your runs" in json.loads(bob.get(f"/api/jobs/{job.id}").headers["X-Status"])["message"]
    assert ann.get(f"/api/jobs/{job.id}/reproduce.py").status_code == 200
    assert bob.get(f"/api/jobs/{job.id}/reproduce.py").status_code == 404


def test_an_upload_past_the_limit_is_refused_unread(tmp_path):
    claim = {"CONTENT_LENGTH": str(limits.UPLOAD_BYTES + 1)}
    answer = server_with(tmp_path).test_client().post("/api/uploads", environ_overrides=claim)
    assert "over the limit of 100 MB" in answer.json["error"]


@pytest.mark.parametrize(
    ("host", "password", "warned"),
    [("127.0.0.1", None, False), ("::1", None, False), ("0.0.0.0", None, True), ("0.0.0.0", "x", False)],
)
def test_serving_beyond_loopback_without_a_password_warns(host, password, warned):
    assert bool(exposure_warning(Settings(host=host, password=password))) == warned


def test_scripts_are_compressed_and_kept(tmp_path):
    client = server_with(tmp_path).test_client()
    addresses = re.findall('(?:src="|url\\(")(.*?)"', client.get("/").text)
    assert any("plotly" in address for address in addresses)
    for address in addresses:
        plain = client.get(address)
        packed = client.get(address, headers={"Accept-Encoding": "gzip, br"})
        assert packed.cache_control.max_age == 365 * 86_400, address
        if len(plain.data) > 2000:
            assert gzip.decompress(packed.data) == plain.data


def test_a_report_has_no_empty_figure(tmp_path):
    lab = Lab(Settings(data=tmp_path))
    job = lab.start("ann", Scenario.load("unstable-zero").updated({"run.duration": 5}))
    queue = Worker(lab.settings).queue
    wait_for(lambda: queue.work() and not job.status().active)
    body = EXPORTS["report.html"](job).partition("<main")[2].partition("</main>")[0]
    assert "Output y" in body
    assert "functional V" not in body
    assert "<math" in body


def test_a_heavy_upload_is_read_in_a_helper_within_limits(tmp_path):
    log = Log("night.xlsx", Path(__file__).parents[1] / "logs/past_midnight.xlsx")
    (tmp_path / "broken").write_bytes(b"PK\x03\x04\x00")
    server = server_with(tmp_path)
    with server.app_context(), closing(server.extensions["helpers"]) as helpers:
        assert with_logs([log], os.getpid) != os.getpid()
        assert with_logs([Log("", path=None, sample="heater")], os.getpid) == os.getpid()
        assert with_logs([log], work.outline, log).names == ["t", "u", "y"]
        with pytest.raises(InputError, match="record"):
            helpers.call(work.outline, Log("broken", tmp_path / "broken"))
    strict = Helpers(Settings(data=tmp_path, step_seconds=0.3))
    with closing(strict), pytest.raises(InputError, match=r"takes over 0\.3 s"):
        strict.call(time.sleep, 60)
