import json

import mne
import mne_bids
import numpy as np
import pandas
import pytest

import mne_sep
from mne_sep.io import read_norms
from tests import files, theatre


def dataset(tmp_path, raw=None, subject="01"):
    path = mne_bids.BIDSPath(subject, task="sep", datatype="eeg", root=tmp_path / "bids")
    options = dict(format="BrainVision", allow_preload=True, overwrite=True, verbose="error")
    return mne_bids.write_raw_bids(files.recording() if raw is None else raw, path, **options)


def test_inherited_sidecar_names_the_nerve_and_outdates_results(tmp_path):
    root, out = dataset(tmp_path).root, tmp_path / "bids" / "derivatives" / "mne_sep"
    (root / "sourcedata").mkdir()
    files.save(files.recording(), root / "sourcedata" / "sub-01_eeg.edf")
    nerves = []
    for text in ("median right", "ulnar right"):
        (root / "task-sep_eeg.json").write_text(json.dumps({"TaskDescription": text}))
        study = mne_sep.analyze_study(root, out, derivative=True)
        nerves += {row["nerve"] for row in study.rows}
    assert nerves == ["median", "ulnar"]
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    assert "N20\t" in (out / "sub-01/eeg/sub-01_task-sep_desc-sep_peaks.tsv").read_text()


def test_events_tsv_outranks_the_trigger_channel(tmp_path):
    raw = files.recording()
    line = (np.arange(raw.n_times) % 430 == 0)[None].astype(float)
    raw.add_channels([mne.io.RawArray(line, mne.create_info(["STI"], 2000.0, "stim"))])
    row = mne_sep.analyze_study(dataset(tmp_path, raw).root, tmp_path / "out", "median").rows[0]
    assert row["latency"] == pytest.approx(files.LATENCY, abs=5e-4)


def test_a_row_for_each_limb(rng, tmp_path):
    path = files.save(theatre.operation(rng, 40), tmp_path / "a_raw.fif")
    limbs = {code: theatre.LIMBS[code] for code in (1, 2)}
    rows = mne_sep.analyze_study([path], tmp_path / "out", limbs=limbs).rows
    assert {f"{row['nerve']} {row['side']}" for row in rows} == set(limbs.values())


def test_failure_keeps_no_stale_results_and_no_private_text(tmp_path):
    target = files.save(files.recording(), tmp_path / "Quibble" / "Quibble_raw.fif")
    paths = [tmp_path / "a_raw.fif", files.save(files.recording(seed=1), tmp_path / "b_raw.fif")]
    paths[0].symlink_to(target)
    assert not mne_sep.analyze_study(paths, tmp_path / "out", "median").failed
    raw = files.recording(label=["Quibble one", "Quibble two"] * 55)
    files.save(raw, target)
    assert list(mne_sep.analyze_study(paths, tmp_path / "out", "median").failed) == ["a_raw"]
    assert not (tmp_path / "out/recordings/a_raw").exists()
    assert not any(b"Quibble" in text for text in files.contents(tmp_path / "out").values())


def test_norms_of_a_study(tmp_path):
    heights = dict(zip("abcdefghij", range(150, 200, 5), strict=True))
    rows = [
        dict(recording=name, nerve="median", side="right", error=None, component="N20", found=True)
        | dict.fromkeys(["latency_low", "latency_high", "amplitude_low", "amplitude_high"])
        | dict(latency=0.003 + height / 1e4 + 1e-4 * (height % 2), amplitude=-1e-8 * height)
        for name, height in heights.items()
    ]
    mne_sep.Study(rows, {}).save_norms(tmp_path / "norms.csv", height=heights)
    norm = read_norms(tmp_path / "norms.csv")["median", "N20 latency"]
    slope = np.polyfit([*heights.values()], [row["latency"] for row in rows], 1)[0]
    assert norm.slopes["height"] == pytest.approx((172.5, slope), rel=1e-3)


def test_cluster_without_workers(tmp_path, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("mne_sep.cohort._workers._PATIENCE", 3.0)
    path = files.save(files.recording(), tmp_path / "a_raw.fif")
    local = dict(host="127.0.0.1", scheduler_kwargs=dict(dashboard_address="127.0.0.1:0"))
    with LocalCluster(n_workers=0, dashboard_address=None, **local) as cluster:
        with pytest.raises(OSError, match="no workers"):
            mne_sep.analyze_study([path], tmp_path, "median", scheduler=cluster.scheduler_address)


def test_derivative_has_each_entity_once_and_the_units_of_its_rows(tmp_path):
    raw = mne_sep.simulate_sep(sensors="meg", n_stimuli=30, sfreq=1000.0, amplitude=2e-5)[0]
    raw = mne.io.read_raw(files.save(raw.pick(["mag", "stim"]), tmp_path / "a_raw.fif"))
    root = dataset(tmp_path).root
    path = mne_bids.BIDSPath("02", task="sep", description="preproc", datatype="meg", root=root)
    mne_bids.write_raw_bids(raw, path, verbose="error")
    out = root / "derivatives" / "mne_sep"
    mne_sep.analyze_study(root, out, "median", derivative=True, head=False)
    link = json.loads((out / "dataset_description.json").read_text())["DatasetLinks"]["raw"]
    for name, unit in {
        "sub-01/eeg/sub-01_task-sep_desc-sep_peaks": "V",
        "sub-02/meg/sub-02_task-sep_desc-preprocSep_peaks": "T",
    }.items():
        sidecar = json.loads((out / f"{name}.json").read_text())
        table = pandas.read_csv(out / f"{name}.tsv", sep="\t")
        assert sidecar["amplitude"]["Units"] == table["unit"][0] == unit
        assert (abs(table["amplitude"][0]) < 1e-9) == (unit == "T")
        assert all(sidecar[column]["Description"] for column in table)
        assert (out / link / sidecar["Sources"][0].removeprefix("bids:raw:")).is_file()
    assert "Units" not in json.loads((out / "desc-sep_peaks.json").read_text())["amplitude"]
