import os
import signal
import threading
import time
from unittest import mock

import pytest

import mne_sep
from mne_sep.cohort._job import analyze_entry
from mne_sep.result import whole
from tests import files


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    for seed in range(3):
        files.save(
            files.recording(seed=seed, rate=(4.91, 5.13)[seed % 2]), folder / "in" / f"s{seed}.fif"
        )
    (folder / "in" / "=<i>.edf").write_text("junk")
    return folder, mne_sep.analyze_study(folder / "in", folder / "out", "median")


def test_table_failure_and_group_results(study):
    folder, result = study
    table = result.to_data_frame()
    assert list(result.failed) == ["=_i_"]
    assert table[table.component == "N20"].latency.tolist() == pytest.approx([0.020] * 3, abs=5e-4)
    assert result.bands["median", "msc", 100].ch_names == ["CPc-Fz", "CPc-CPi"]
    low, high = result.bands["median", "lord", 100].band
    assert low < 50 < high
    assert "'=_i_" in (folder / "out" / "study.csv").read_text("utf-8")
    assert "recordings/s2/report.html" in (folder / "out" / "report.html").read_text("utf-8")


def test_resume_redoes_only_what_is_outdated(tmp_path):
    paths = [files.save(files.recording(seed=s), tmp_path / f"{'ab'[s]}.vhdr") for s in range(2)]

    def redone(**options):
        reports = [tmp_path / "out" / "recordings" / name / "report.html" for name in "ab"]
        before = [p.exists() and p.stat().st_mtime_ns for p in reports]
        mne_sep.analyze_study(paths, tmp_path / "out", "median", **options)
        return [p.stat().st_mtime_ns != old for p, old in zip(reports, before, strict=True)]

    assert redone() == [True, True]
    assert redone() == [False, False]
    other = files.save(files.recording(seed=2), tmp_path / "c.vhdr")
    (tmp_path / "b.eeg").write_bytes(other.with_suffix(".eeg").read_bytes())
    assert redone() == [False, True]
    (tmp_path / "out" / "recordings" / "a" / "record.json").write_text("{")
    assert redone() == [True, False]
    assert redone(alpha=0.01) == [True, True]


def fatal(entry, folder, options):
    """Analyse as always, but be killed in the middle of writing one recording."""
    if entry.name == "s1":
        with whole(folder / "report.html") as draft:
            draft.write_text("half")
            os.kill(os.getpid(), signal.SIGKILL)
    with mock.patch("mne_sep.result._page.picture", return_value=""):
        return analyze_entry(entry, folder, options)


def test_a_killed_worker_costs_only_its_recording(study, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("mne_sep.cohort._study.analyze_entry", fatal)
    options = ["--nerve", "median", "--jobs", 2, "--out", tmp_path]
    assert files.command("analyze", study[0] / "in", *options) == 1
    (line,) = [one for one in capsys.readouterr().out.splitlines() if "s1" in one]
    assert "worker was killed" in line
    assert not files.drafts(tmp_path)
    parallel, serial = (
        [line for line in (out / "study.csv").read_text("utf-8").splitlines() if line[:2] != "s1"]
        for out in (tmp_path, study[0] / "out")
    )
    assert parallel == serial


def test_dask_with_a_worker_killed(study, tmp_path):
    from distributed import LocalCluster

    options = dict(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    killed = []
    with LocalCluster(**options, scheduler_kwargs=dict(dashboard_address="127.0.0.1:0")) as cluster:

        def kill():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                time.sleep(0.2)
                for nanny in cluster.workers.values():
                    worker = cluster.scheduler.workers.get(nanny.worker_address)
                    if worker and worker.processing and not killed:
                        killed.append(nanny.pid)
                        os.kill(nanny.pid, signal.SIGKILL)

        killer = threading.Thread(target=kill)
        killer.start()
        mne_sep.analyze_study(
            study[0] / "in", tmp_path, "median", scheduler=cluster.scheduler_address
        )
        killer.join()
    assert killed
    assert (tmp_path / "study.csv").read_text("utf-8") == (
        study[0] / "out" / "study.csv"
    ).read_text("utf-8")


def test_bids_with_the_nerve_in_sessions(tmp_path):
    import mne_bids

    raw = files.recording(["C3-Fz"], [[1, 0, -1]], label=None)
    path = mne_bids.BIDSPath("01", "01", "sep", datatype="eeg", root=tmp_path / "bids")
    mne_bids.write_raw_bids(raw, path, format="EDF", allow_preload=True, verbose="error")
    with pytest.raises(ValueError, match="--nerve"):
        mne_sep.analyze_study(path.root, tmp_path / "out")
    (path.root / "sub-01" / "sub-01_sessions.tsv").write_text("session_id\tstim\nses-01\tMed R\n")
    row = mne_sep.analyze_study(path.root, tmp_path / "out").rows[0]
    assert [row[k] for k in ("recording", "nerve", "side", "verdict")] == [
        "sub-01_ses-01_task-sep_eeg",
        "median",
        "right",
        "present",
    ]
