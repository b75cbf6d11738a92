"""A fault loses no finished work, leaves no half-written file, and ends with one sentence.

Killed workers are in ``cohort/test_study.py``.
"""

import contextlib
import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import mne
import pytest

import mne_sep
from mne_sep.cohort._job import analyze_entry
from mne_sep.result import append_line, whole
from tests import files
from tests.monitor.test_live import until

resource = pytest.importorskip("resource", reason="needs Unix")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """Three averages, which are quick to analyse."""
    folder = tmp_path_factory.mktemp("averages")
    for seed in range(3):
        epochs = mne_sep.make_epochs(files.recording(["C3-Fz"], [[1, 0, -1]], seed=seed), "median")
        epochs.average().save(folder / f"s{seed}-ave.fif")
    return folder


def study(inputs, out, *options):
    return files.command("analyze", inputs, "--nerve", "median", "--out", out, *options)


def records(out):
    return sorted(path.parent.name for path in out.glob("recordings/*/record.json"))


def said(stderr):
    """The lines beside the progress bars. That of the plan shows only on a busy machine."""
    bars = ("Recordings:", "Plan:")
    return [line for line in stderr.splitlines() if line and not line.startswith(bars)]


@contextlib.contextmanager
def room_for(size):
    """Let the system refuse to write beyond so many bytes of any file, as a full disk does."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_stops_a_study_and_keeps_its_earlier_results(inputs, tmp_path, capsys):
    assert study(inputs, tmp_path) == 0
    before = files.contents(tmp_path)
    capsys.readouterr()
    with room_for(100_000):
        assert study(inputs, tmp_path, "--alpha", 0.01) == 2
    (line,) = said(capsys.readouterr().err)
    assert f"Cannot write {tmp_path / 'recordings' / 's0-ave' / 'report.html'}" in line
    assert "free some space" in line
    assert files.contents(tmp_path) == before


def test_a_disk_that_fills_at_the_last_file_leaves_no_mixture(inputs, tmp_path, monkeypatch):
    first, second = (mne_sep.analyze(inputs / f"s{n}-ave.fif", "median") for n in (0, 1))
    first.save(tmp_path)
    before = files.contents(tmp_path)

    def full(path, data, **kwargs):
        path.write_bytes(data.encode()[:100])
        if path.suffix == ".json":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(OSError, match=r"results\.json.*free some space") as caught:
        second.save(tmp_path)
    assert caught.value.errno == errno.ENOSPC
    assert files.contents(tmp_path) == before


def test_a_full_disk_leaves_no_half_line_in_the_log(tmp_path):
    path, line = tmp_path / "events.jsonl", "x" * 60_000
    append_line(path, line)
    with room_for(100_000), pytest.raises(OSError, match="too large"):
        append_line(path, line)
    assert path.read_text() == line + "\n"


def test_ctrl_c_while_a_recording_is_written(inputs, tmp_path, monkeypatch, capsys):
    done = []

    def interrupted(entry, folder, options):
        done.append(entry.name)
        result = analyze_entry(entry, folder, options)
        if len(done) == 2:
            with whole(folder / "more.csv") as draft:
                draft.write_text("half")
                raise KeyboardInterrupt
        return result

    monkeypatch.setattr("mne_sep.cohort._study.analyze_entry", interrupted)
    assert study(inputs, tmp_path) == 130
    assert said(capsys.readouterr().err) == ["mne-sep: Interrupted; run it again to go on."]
    assert {path.parent.name for path in files.contents(tmp_path)} == {"s0-ave"}
    assert study(inputs, tmp_path) == 0
    assert done == ["s0-ave", "s1-ave", "s1-ave", "s2-ave"]


def test_ctrl_c_reaches_the_workers_too(inputs, tmp_path):
    for number in range(20):
        shutil.copy(inputs / "s0-ave.fif", tmp_path / f"s{number}-ave.fif")
    out = tmp_path / "out"
    # A test run in the background inherits a deaf ear for Ctrl-C.
    code = "import signal, runpy; signal.signal(2, signal.default_int_handler); "
    # Now and then joblib's helper process says that it cleans up after a stopped worker.
    command = [sys.executable, "-W", "ignore:resource_tracker"]
    command += ["-c", code + "runpy.run_module('mne_sep')", "analyze", tmp_path]
    command += ["--nerve", "median", "--jobs", "2", "--out", out]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as job:
        finished = until(lambda: records(out))
        os.killpg(job.pid, signal.SIGINT)
        assert said(job.communicate(timeout=60)[1]) == [
            "mne-sep: Interrupted; run it again to go on."
        ]
    assert job.returncode == 130
    assert set(finished) <= set(records(out))
    assert not files.drafts(out)


@contextlib.contextmanager
def dask(program, *options):
    """Run a scheduler or a worker on loopback."""
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *map(str, options)]
    command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as job:
        try:
            yield job.pid
        finally:
            job.kill()


def test_a_lost_scheduler(inputs, tmp_path, monkeypatch, capsys, caplog):
    out, note = tmp_path / "out", tmp_path / "scheduler.json"
    with (
        dask("scheduler", "--port=0", "--scheduler-file", note) as pid,
        dask("worker", "--nthreads=1", "--no-nanny", "--scheduler-file", note),
    ):

        def fatal(entry, folder, options):
            os.kill(pid, signal.SIGKILL)
            time.sleep(60)

        assert study(inputs, out) == 0
        shutil.rmtree(out / "recordings" / "s1-ave")
        before = files.contents(out / "recordings")
        capsys.readouterr()
        monkeypatch.setattr("mne_sep.cohort._study.analyze_entry", fatal)
        address = json.loads(until(lambda: note.exists() and note.read_text()))["address"]
        assert study(inputs, out, "--scheduler", address) == 1
    printed = capsys.readouterr()
    assert [line for line in printed.out.splitlines() if line.startswith("Failed")] == [
        "Failed: s1-ave. The Dask scheduler or all its workers were lost; run again to finish."
    ]
    assert not said(printed.err)
    assert not [one for one in caplog.records if one.name.startswith("distributed")]
    assert files.contents(out / "recordings") == before


def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    options = dict(sensors="eeg", n_stimuli=40, sfreq=1000, amplitude=3e-5, noise=3e-6)
    epochs = mne_sep.make_epochs(mne_sep.simulate_sep(**options)[0], "median", sensors=True)
    evoked = epochs.average().pick(epochs.ch_names[::3])
    head, expected = mne_sep.HeadModel.template(), mne_sep.localize(evoked)
    # Only the slow solutions are taken from the head that could be cached.
    monkeypatch.setattr("mne_sep.source._head.solve_bem", lambda *args: head.bem)
    monkeypatch.setattr("mne_sep.source._head.make_sources", lambda *args: head.src)
    (tmp_path / "file").touch()
    monkeypatch.setenv("MNE_SEP_CACHE", str(tmp_path / "file" / "cache"))  # refused even to root
    with pytest.warns(RuntimeWarning, match="set MNE_SEP_CACHE") as caught:
        found = mne_sep.localize(evoked)
    assert len(caught) == 1
    assert found.mni == pytest.approx(expected.mni, abs=0.1)
    assert isinstance(found.forward, mne.Forward)
