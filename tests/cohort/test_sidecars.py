"""BIDS sidecars are read as the specification has them, and as MNE-BIDS reads clean ones."""

import mne
import mne_bids
import numpy as np
import pytest

import mne_sep
from mne_sep.cohort._sidecars import read_bids
from tests import experiments as sim
from tests import untidy

NAME = "sub-01_task-median"


def planned(root, by):
    plan = mne_sep.analyze_study(root, root / "derivatives", by=by, dry_run=True).plan
    counts = dict.fromkeys((row["condition"] for row in plan if row["used"]), 0)
    for row in (row for row in plan if row["used"]):
        counts[row["condition"]] += row["n_events"]
    return counts


def test_a_clean_dataset_is_read_as_mne_bids_reads_it(rng, tmp_path):
    raw = untidy.annotated(*untidy.recording(rng, ["a", "b"] * 15, names=[*sim.CAP, "Resp"]))
    raw.set_channel_types({"Resp": "resp"}).set_montage("easycap-M1", on_missing="ignore")
    raw.info["bads"] = ["Cz"]
    path = mne_bids.BIDSPath("01", task="median", datatype="eeg", root=tmp_path)
    options = dict(format="BrainVision", allow_preload=True, verbose="error")
    path = mne_bids.write_raw_bids(raw, path, **options)
    ours, theirs = (
        read_bids(path.fpath, tmp_path, True).inst,
        mne_bids.read_raw_bids(path, verbose="error"),
    )
    assert (ours.get_channel_types(), ours.info["bads"]) == (theirs.get_channel_types(), ["Cz"])
    np.testing.assert_array_equal(*(mne.events_from_annotations(r)[0] for r in (ours, theirs)))
    np.testing.assert_allclose(*([ch["loc"][:3] for ch in r.info["chs"]] for r in (ours, theirs)))


@pytest.mark.parametrize(
    ("column", "common", "names"),
    [
        (["Cz", "A1", "Cz"], "various", ["CP3-Cz", "CP4-A1", "Fz-Cz"]),
        (["n/a"] * 3, "placed on FCz", ["CP3", "CP4", "Fz", "FCz"]),
        (["n/a"] * 3, "left mastoid", ["CP3", "CP4", "Fz", "A1"]),
        (["n/a"] * 3, "between Cz and CPz", ["CP3", "CP4", "Fz"]),
        (["n/a"] * 3, "Fz", ["CP3", "CP4", "Fz"]),  # which is not flat, and so no reference now
    ],
)
def test_references(rng, tmp_path, column, common, names):
    raw, rows = untidy.recording(rng, ["stim"] * 12)
    path = untidy.write(tmp_path, NAME, raw, rows, EEGReference=common)
    cells = [(name, "eeg", own) for name, own in zip(untidy.NAMES, column, strict=True)]
    untidy.table(path.with_name(f"{NAME}_channels.tsv"), ["Name", "type", "reference"], cells, True)
    assert read_bids(path, tmp_path, True).inst.ch_names == names


@pytest.mark.parametrize("names", [["CP3"], ["CP3", "CP4", "Fz"], ["CP3", "Erb R-Erb L"]])
def test_the_stated_reference_is_an_electrode(rng, tmp_path, names):
    raw, rows = untidy.recording(rng, ["stim"] * 40, names=[*untidy.NAMES, "Erb R-Erb L"])
    raw[:3, :] = raw.get_data(untidy.NAMES) - raw.get_data("Fz")
    untidy.write(tmp_path, NAME, raw.pick(names), rows, EEGReference="Fz")
    row = mne_sep.analyze_study(tmp_path, tmp_path / "derivatives", side="right").rows[0]
    assert (row["ch_name"], row["notes"]) == ("CP3-Fz", "")
    assert row["amplitude"] == pytest.approx(-0.55 * untidy.SIZE, rel=0.15)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_columns_of_events(rng, tmp_path):
    raw, rows = untidy.recording(rng, ["stim"] * 48)
    stimuli = [(at, 0, "ab"[k % 2], 1 + k % 4, "n/a") for k, (at, *_) in enumerate(rows)]
    blocks = [(rows[k][0], 5, "n/a", "n/a", ("none", "high")[k % 24 > 0]) for k in range(0, 48, 12)]
    cues = [(at - 0.2, 0, "cue", 9, "NA") for at, *_ in rows]
    untidy.write(tmp_path, NAME, raw, stimuli + blocks + cues, ["value", "Task-Load"], quoted=True)
    assert planned(tmp_path, "task-load") == {"none": 24, "high": 24}
    assert planned(tmp_path, "trial_type") == {"a": 24, "b": 24}
    assert planned(tmp_path, "value") == dict.fromkeys("1234", 12)
    assert planned(tmp_path, "event") == dict.fromkeys(["a/1", "b/2", "a/3", "b/4"], 12)


@pytest.mark.parametrize(("start", "rate"), [(0, 1), (50_000, 1), (0, 2)])
def test_samples_mend_rounded_onsets(rng, tmp_path, start, rate):
    raw, rows = untidy.recording(rng, ["stim"] * 40, shock=False)
    times = np.array([at for at, *_ in rows])
    rows = [(round(at, 2), 0, "stim", start + round(rate * 1e3 * at)) for at in times]
    path = untidy.write(tmp_path, NAME, raw, rows, ["sample"])
    if rate == 1:
        np.testing.assert_allclose(
            read_bids(path, tmp_path, True).inst.annotations.onset, times, atol=5e-4
        )
    else:  # they are from before resampling
        with pytest.warns(RuntimeWarning, match="multiples of 10 ms"):
            read_bids(path, tmp_path, True)


def test_tables_that_cannot_be_used_are_named(rng, tmp_path):
    raw, rows = untidy.recording(rng, ["own"] * 20)
    late = [(1e3 * at, 0, "listed") for at, *_ in rows]
    path = untidy.write(tmp_path, NAME, untidy.annotated(raw, rows), late)
    with pytest.warns(RuntimeWarning, match="events.tsv is not used.*seconds"):
        assert set(read_bids(path, tmp_path, True).inst.annotations.description) == {"own"}
    for text in (
        "onset\tduration\n1 s\t0\n",
        "time\tduration\n1\t0\n",
        'onset\ta\n1\t"b\n',
        "onset\ta\n1.5\t0\tb\n2.5\t0\n",
    ):
        path.with_name(f"{NAME}_events.tsv").write_text(text)
        with pytest.raises(ValueError, match=f"{NAME}_events.tsv: .*; "):
            read_bids(path, tmp_path, True)


def test_active_shielding(tmp_path):
    raw = mne_sep.simulate_sep(sensors="meg", n_stimuli=30, sfreq=1000.0)[0].pick(["mag", "stim"])
    raw.info = mne.Info({**raw.info, "maxshield": True})
    path = untidy.write(tmp_path, NAME, raw, kind="meg")
    with pytest.raises(ValueError, match="maxwell_filter"):
        mne_sep.read_recording(path)
    found = mne_sep.analyze_study(tmp_path, tmp_path / "derivatives", by="event")
    assert found.group.people == ["sub-01"]
    assert "maxwell_filter" in found.rows[0]["notes"]
