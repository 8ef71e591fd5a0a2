import os
import re
import subprocess
import sys

import mne
import pytest
from helpers import ROOT
from numpy.testing import assert_array_equal
from study_helpers import data_of, save
from threadpoolctl import threadpool_limits

from mne_icaplus import clean_study
from mne_icaplus._base import threaded
from mne_icaplus.files import Source
from mne_icaplus.study import Outcome, _jobs
from mne_icaplus.study._jobs import Job, run_jobs

# A scheduler on a machine that lacks the package.
SCHEDULER = """
import asyncio, sys
sys.modules["mne_icaplus"] = sys.modules["mne"] = None
from distributed import Scheduler
async def serve():
    async with Scheduler(host="127.0.0.1", dashboard_address="127.0.0.1:0") as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(serve())
"""


@pytest.fixture(autouse=True)
def _show_the_bar():
    with mne.use_log_level("info"):
        yield


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_a_killed_process_fails_only_its_recording(tmp_path, monkeypatch):
    (tmp_path / "fatal.py").write_text("""
import os, signal
from mne_icaplus.study._jobs import Job, Outcome

class Fatal(Job):
    def run(self):
        if self.name == "1":
            os.kill(os.getpid(), signal.SIGKILL)
        return [Outcome(self.name, "", "cleaned", os.environ["OMP_NUM_THREADS"])]
""")
    monkeypatch.syspath_prepend(tmp_path)
    from fatal import Fatal

    jobs = [Fatal((str(index),), tmp_path) for index in range(8)]
    outcomes = sorted(run_jobs(jobs, 2, None, None), key=lambda each: each.name)
    assert [each.name for each in outcomes] == list("01234567")
    assert [each.name for each in outcomes if each.status == "failed"] == ["1"]
    assert "killed, most likely for lack of memory" in outcomes[1].message
    with threaded() as team:
        assert outcomes[0].message == str(max(1, team.size // 2))


def test_the_bar_names_the_recording_and_the_stage(tmp_path, capsys, no_report):
    clean_study([save(tmp_path / f"{name}_raw.fif") for name in "ab"], tmp_path / "out")
    shown = capsys.readouterr().err
    for stage in ("reading", "fitting", "removing", "writing"):
        assert re.search(rf"1/2, \d\d:\d\d left, b: {stage}", shown)


def test_the_time_left_ignores_what_was_already_done(tmp_path, capsys, monkeypatch):
    jobs = []
    for name, size in (("done", 9000), ("short", 1000), ("long", 3000)):
        (tmp_path / name).write_bytes(bytes(size))
        jobs.append(Job((name,), tmp_path, (Source(tmp_path / name),)))
    now = [100]
    monkeypatch.setattr(_jobs, "monotonic", lambda: now[0])
    progress = _jobs.Progress(jobs)
    progress.finish(Outcome("done", "", "unchanged", ""))
    progress.begin("short", "fitting")
    now[0] += 60
    progress.finish(Outcome("short", "", "cleaned", ""))
    progress.close()
    assert re.search(r"25%.* 2/3, (02:59|03:00) left", capsys.readouterr().err)


def test_a_worker_gets_its_threads_whatever_the_nanny_set(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    cores = len(getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count()))(0))
    with threadpool_limits(1):
        with _jobs._threads(2), threaded() as team:
            assert team.size == min(2, cores)
        with threaded() as team:
            assert team.size == 1


def test_dask_says_that_it_waits_and_its_scheduler_needs_no_package(tmp_path, capsys):
    pytest.importorskip("distributed")
    source, out = save(tmp_path / "a_raw.fif"), tmp_path / "out"
    quiet = {"stderr": subprocess.DEVNULL, "text": True}
    started = [subprocess.Popen([sys.executable, "-c", SCHEDULER], stdout=-1, **quiet)]
    try:
        address = started[0].stdout.readline().strip()
        (outcome,) = clean_study(source, out, scheduler=address, wait=3.5).failed
        assert "no workers for 3.5 s" in outcome.message
        assert "no workers. Waiting up to 3.5 s" in capsys.readouterr().err
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address]
        worker += ["--no-nanny", "--host=127.0.0.1", "--no-dashboard"]
        worker += ["--dashboard-address=127.0.0.1:0"]
        started.append(subprocess.Popen(worker, **quiet))
        assert str(clean_study(source, out, scheduler=address)) == "1 cleaned"
        assert "a: fitting" in capsys.readouterr().err
    finally:
        for process in started:
            process.kill()
            process.communicate()


def test_dask_survives_a_killed_worker_and_gives_the_same_bits(tmp_path, no_report):
    pytest.importorskip("distributed")
    inputs = [save(tmp_path / "in" / f"{index}_raw.fif", index) for index in range(2)]
    subprocess.run(
        [sys.executable, ROOT / "tests/study/cluster_run.py", tmp_path], check=True
    )
    clean_study(inputs, tmp_path / "serial")
    for name in ("0_clean_raw.fif", "1_clean_raw.fif"):
        assert_array_equal(
            *(data_of(tmp_path / each / name) for each in ("serial", "dask"))
        )
