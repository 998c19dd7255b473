"""The lab starts, and says what is wrong, whatever the state of its disk and its queue."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import Mock

import pytest

from benchmarks import harness
from identifier import InputError
from identifier.runs.lab import Lab
from identifier.runs.worker import Worker
from identifier.settings import Settings
from layouts.application import create_app
from tests.helpers import wait_for


def serve_until(settings, condition):
    worker = Worker(settings)

    def turn():
        worker.queue.recover(lambda _: False)
        worker.queue.work()
        return condition()

    wait_for(turn)


def health(settings):
    return create_app(settings).server.test_client().get("/health")


@pytest.fixture
def small_disk(tmp_path):
    command = ["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", tmp_path]
    if sys.platform != "linux" or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("mounting a small disk takes root on Linux")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(disk):
    with contextlib.suppress(OSError), (disk / "filler").open("ab", buffering=0) as file:
        while file.write(bytes(4096)):
            pass


def test_a_damaged_queue_is_replaced(tmp_path, quick):
    (tmp_path / "queue.sqlite").write_bytes(b"not a database " * 1000)
    settings = Settings(data=tmp_path)
    job = Lab(settings).start("ann", quick)
    serve_until(settings, lambda: job.status().converged)
    assert health(settings).json == {"status": "ok"}


def test_the_lab_starts_on_a_full_disk_and_recovers(small_disk, quick):
    fill(small_disk)
    settings = Settings(data=small_disk / "lab")
    assert "data folder is full" in health(settings).text
    lab = Lab(settings)
    with pytest.raises(InputError, match="No space left"):
        lab.start("ann", quick)
    (small_disk / "filler").unlink()
    job = lab.start("ann", quick)
    serve_until(settings, lambda: job.status().converged)


def test_every_run_is_told_of_a_disk_that_fills(small_disk, paper):
    settings = Settings(data=small_disk)
    lab = Lab(settings)
    jobs = [lab.start(f"user {i}", paper, speed=50) for i in range(6)]
    serve_until(settings, lambda: all(job.status().rows for job in jobs))
    serve_until(settings, lambda: fill(small_disk) or not any(job.status().active for job in jobs))
    assert all("No space left" in job.status().message for job in jobs)


def test_with_redis_down_health_says_so_and_runs_go_on(tmp_path, real_redis, quick):
    settings = Settings(data=tmp_path, redis_url=real_redis.url)
    assert health(settings).status_code == 200
    real_redis.kill()
    assert (health(settings).status_code, health(settings).json["problems"]) == (503, ["The queue cannot be used."])
    job = Lab(settings).start("ann", quick)
    serve_until(settings, lambda: job.status().converged)


def test_a_run_with_no_worker_says_what_it_waits_for(lab, quick):
    status = lab.start("ann", quick).status().model_copy(update={"updated": time.time() - 10})
    assert "none is running" in lab.notice(status)
    worker = Worker(lab.settings)
    worker.membership.renew(may_be_quick=True)
    assert lab.notice(status) == ""


def test_no_writable_install_or_home_is_needed(tmp_path):
    """Numba is left with only the folder that it is told of, as on a read-only install."""
    variables = harness.environment(tmp_path) | {"HOME": "/proc/none", "TMPDIR": str(tmp_path)}
    variables = {name: value for name, value in variables.items() if name not in ("DELAYLAB_DATA", "NUMBA_CACHE_DIR")}
    program = (
        "from numba.core import caching; caching.CacheImpl._locator_classes = [caching.UserProvidedCacheLocator];"
        "import os; from layouts.application import create_app;"
        "print(create_app().server.extensions['lab'].settings.data, os.environ['NUMBA_CACHE_DIR'])"
    )
    ended = subprocess.run([sys.executable, "-c", program], env=variables, capture_output=True, text=True, check=True)
    assert [Path(each).parent for each in ended.stdout.split()] == [tmp_path] * 2
    assert "Set DELAYLAB_DATA" in ended.stderr


def test_delete_works_where_a_folder_cannot_be_renamed(lab, work, paper, monkeypatch):
    job = lab.start("ann", paper)
    work(lambda: job.status().rows)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", Mock(side_effect=PermissionError(13, "in use")))
        lab.store.delete(job)
    assert lab.store.jobs("ann") == []
    with pytest.raises(InputError, match="not among your runs"):
        lab.store.find("ann", job.id)
    work(lambda: not lab.store.active())
    lab.store.expire(time.time())
    assert list(job.folder.parent.iterdir()) == []


def test_a_file_that_is_refused_for_a_moment_is_not_damaged(lab, quick, monkeypatch):
    job = lab.start("ann", quick)
    refusals = [PermissionError(13, "in use")] * 2
    read_bytes = Path.read_bytes

    def busy_at_first(path):
        if refusals:
            raise refusals.pop()
        return read_bytes(path)

    monkeypatch.setattr(Path, "read_bytes", busy_at_first)
    assert job.status().state == "queued"
