import functools
from dataclasses import replace

import mne
import mne_bids
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mne_sep
from tests import experiments as sim
from tests import files, heads
from tests import recordings as rec

PAIR = "N20-P25"
NAMES = [*heads.TEN_TWENTY, "CP3", "CP4"]
SIZES = (1.0, 1.6, 2.0, 2.8)
GROUPS = {"sub-0": "control", "sub-1": "patient", "sub-2": "control", "sub-3": "patient"}


def recording(number, names=NAMES, side="right", count=24, gains=(0.6, 1)):
    """A field that is smooth over the scalp, so that a missing electrode can be interpolated."""
    rays = heads.rays(names if side == "right" else heads.mirrored(names))
    field = np.exp(-4 * ((rays - heads.rays(["CP3"])) ** 2).sum(axis=1))
    wave = 1e-5 * SIZES[number] * np.outer(field, rec.toy_median(sim.TIMES))
    rng = np.random.default_rng(number)
    labels = sim.order(rng, [count] * len(gains))
    return sim.session(rng, labels, [gain * wave for gain in gains], names)


@functools.cache
def people():
    found = {}
    for number, name in enumerate(GROUPS):
        side = "left" if number % 2 else "right"
        epochs = sim.cut(recording(number, side=side))
        epochs.info["bads"] = ["P3"] if number == 2 else []
        found[name] = epochs.measure_conditions("median", side=side)
    return found


@functools.cache
def group():
    return mne_sep.summarize_group(people(), groups=GROUPS)


def sizes(condition):
    return np.array([one[condition].peak_to_peak for one in people().values()])


def test_contrasts_are_scipys():
    paired, test = group().contrast("a", "b")[PAIR], stats.ttest_rel(sizes("a"), sizes("b"))
    assert paired.pvalue_uncorrected == pytest.approx(test.pvalue)
    assert paired.difference_ci == pytest.approx(tuple(test.confidence_interval()), rel=1e-6, abs=0)
    assert paired.ratio == pytest.approx(0.6, abs=0.06)
    change = sizes("a") - sizes("b")
    for condition, values in (("b", sizes("b")), (("a", "b"), change)):
        between = group().contrast("patient", "control", condition=condition)[PAIR]
        test = stats.ttest_ind(values[1::2], values[::2], equal_var=False)
        assert between.pvalue_uncorrected == pytest.approx(test.pvalue)
    with pytest.raises(ValueError, match="No condition 'z'"):
        group().contrast("a", "z")


def test_another_derivation_is_named():
    protocol = mne_sep.get_protocol("median").with_electrodes("C3", "Fz")
    other = sim.cut(recording(0)).measure_conditions(protocol, side="right")
    with pytest.warns(RuntimeWarning, match="in CP3-Fz, but sub-4 in C3-Fz"):
        mne_sep.summarize_group(people() | {"sub-4": other})


def test_sides_are_mirrored_and_gaps_filled():
    grand = group().evokeds["b"]
    at = dict(zip(grand.ch_names, grand.data[:, grand.time_as_index(0.0201)[0]], strict=True))
    assert at["CP3"] == pytest.approx(-0.55e-5 * np.mean(SIZES), rel=0.12)
    assert abs(at["CP4"]) < abs(at["CP3"]) / 5
    assert (grand.ch_names, group().side) == (NAMES, "right")
    mended = group().individual["b"][2]
    assert np.corrcoef(*mended.get_data(["P3", "CP3"]))[0, 1] > 0.7
    data = group().get_data("a", "b")
    adjacency, _ = mne.channels.find_ch_adjacency(grand.info, "eeg")
    scores = mne.stats.spatio_temporal_cluster_1samp_test(data, 8, 4, adjacency=adjacency, seed=0)[
        0
    ]
    assert scores.shape == grand.data.T.shape


def test_table_reliability_and_files(tmp_path):
    group().save(tmp_path)
    table = pd.read_csv(tmp_path / "group.csv")
    assert len(table) == 4 * 2 * 3
    assert not table.duplicated(["person", "condition", "component"]).any()
    assert (table.amplitude.dtype, table.found.dtype) == (float, bool)
    halves = table[table.component == PAIR].groupby("condition")
    r = np.mean([stats.pearsonr(one.amplitude_odd, one.amplitude_even)[0] for _, one in halves])
    assert group().reliability[PAIR] == pytest.approx(2 * r / (1 + r))
    assert 0.8 < r < 1
    assert [one.comment for one in mne.read_evokeds(tmp_path / "group-ave.fif")] == ["a", "b"]
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "4 participants (2 control and 2 patient)" in page
    assert "were mirrored" in page


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="sub-1 is in no group"):
        mne_sep.summarize_group(people(), groups={"sub-0": "x"})
    with pytest.raises(TypeError, match="measure_conditions"):
        mne_sep.summarize_group({"sub-0": people()["sub-0"]["a"]})
    tibial = replace(people()["sub-0"], protocol=mne_sep.get_protocol("tibial"))
    with pytest.raises(ValueError, match="same protocol"):
        mne_sep.summarize_group(people() | {"x": tibial})


def write(root, raw, subject, **entities):
    path = mne_bids.BIDSPath(subject, task="sep", datatype="eeg", root=root, **entities)
    options = dict(format="BrainVision", allow_preload=True, verbose="error")
    return mne_bids.write_raw_bids(raw, path, **options)


def test_sessions_of_a_bids_study(tmp_path, capsys):
    root, out = tmp_path / "bids", tmp_path / "out"
    for number in range(3):
        for session, gain in (("pre", 1), ("post", 0.5))[: 2 if number else 1]:
            raw = recording(number, sim.PAIR, count=40 if number else 5, gains=[gain])
            write(root, raw, str(number), session=session)
    command = ("analyze", root, "--nerve", "median", "--by", "session", "--out", out)
    assert files.command(*command, "--jobs", "2") == 1
    assert "Failed: sub-0. No stimuli" in capsys.readouterr().out
    ratio = pd.read_csv(out / "contrasts.csv").set_index("component").ratio[PAIR]
    assert ratio == pytest.approx(2, rel=0.12)

    (out / "corrections.csv").write_text("recording;component;Latency (ms)\nsub-1;P25;28,5\n")
    done = (out / "recordings/sub-2/record.json").stat().st_mtime_ns
    files.command(*command)
    table = pd.read_csv(out / "group.csv")
    assert set(table[table.corrected].person) == {"sub-1"}
    assert (out / "recordings/sub-2/record.json").stat().st_mtime_ns == done


def test_a_column_of_events_and_no_identifiers(tmp_path):
    raw = recording(1, sim.PAIR)
    events = write(tmp_path / "bids", raw, "1").copy().update(suffix="events", extension=".tsv")
    table = pd.read_csv(events.fpath, sep="\t")
    table["current"] = table.trial_type.map({"a": 6, "b": 10})
    table.to_csv(events.fpath, sep="\t", index=False)
    study = mne_sep.analyze_study(tmp_path / "bids", tmp_path / "out", "median", by="current")
    assert study.group.conditions == ["6", "10"]

    epochs = sim.cut(raw)
    epochs.info["subject_info"] = {"last_name": "Mustermann", "his_id": "Mustermann"}
    epochs.info["description"] = "Mustermann"
    epochs.save(tmp_path / "p1-epo.fif")
    study = mne_sep.analyze_study(tmp_path / "p1-epo.fif", tmp_path / "fif", "median", by="event")
    assert not study.failed
    written = [path.read_bytes() for path in (tmp_path / "fif").rglob("*.*")]
    assert len(written) == 13
    assert not any(b"Mustermann" in content for content in written)


def test_an_electrode_beside_meg_keeps_its_unit():
    options = dict(n_stimuli=60, rate=7.3, sfreq=1000, amplitude=3e-5, noise=1e-5)
    raw = mne_sep.simulate_sep(sensors="meg", **options)[0].pick(["mag", "stim"])
    erb = mne_sep.simulate_sep(**options)[0].pick(["Erb R", "Erb L"])
    raw.add_channels([erb], force_update_info=True)
    conditions = mne_sep.measure_conditions(raw, "median", side="right")
    found = mne_sep.summarize_group({"sub-0": conditions})
    assert [ax.get_ylabel()[-4:] for ax in found.plot(show=False).axes] == ["(fT)", "(µV)"]
    assert found.plot_values(show=False).axes[0].get_ylabel() == "N20m-P35m amplitude (fT)"
    ax = found.plot_values("N9", show=False).axes[0]
    assert ax.get_ylabel() == "N9 amplitude (µV)"
    assert ax.lines[0].get_ydata() == pytest.approx([1e6 * conditions["1"]["N9"].amplitude])
